"""The HAPS's memory of its users, and its dealings with the policy."""

from dataclasses import replace
from typing import Any

import numpy as np

from fl.selection import attributes
from fl.selection.policy import Choice, Feedback, Policy, View
from fl.selection.registry import SelectionSettings
from netsim.parts.state import Stateful
from netsim.randomness import stream
from netsim.records import Observation, Task

#: A link that carries nothing is taken to carry this, which keeps expected times finite.
_LEAST_BPS = 1e-6


class Selector(Stateful):
    """Turns observations into views, asks the policy, and keeps the learning scores."""

    saved = ("policy", "learning_score", "times_selected", "times_delivered")

    def __init__(
        self, settings: SelectionSettings, policy: Policy, samples: np.ndarray, seed: int
    ) -> None:
        self._settings, self._samples, self._seed = settings, samples, seed
        self.policy = policy
        self.learning_score = np.full(samples.size, attributes.FIRST_LEARNING_SCORE)
        self.times_selected = np.zeros(samples.size, int)
        self.times_delivered = np.zeros(samples.size, int)

    def view(self, seen: Observation, task: Task, places: int) -> View:
        """All that the policy may know when it fills `places` for this task."""
        how, users = self._settings.normalisation, self._samples.size
        fields = vars(seen) | {
            "round": task.round,
            "count": min(places, int(seen.eligible.sum())),
            "deadline_s": task.deadline_s,
            "rng": stream(self._seed, "policy", task.round),
            "samples": self._samples,
            "traffic_score": traffic_score(self._settings, seen),
            "channel_score": attributes.normalise(seen.channel_quality, how),
            "compute_score": attributes.normalise(seen.cpu_hz, how),
            "learning_score": self.learning_score,
            "download_s": task.download_bits / np.maximum(seen.downlink_bps, _LEAST_BPS),
            "compute_s": task.epochs * self._samples * seen.sample_s,
            "upload_s": task.upload_bits / np.maximum(seen.uplink_bps, _LEAST_BPS),
            "times_selected": self.times_selected,
            "times_delivered": self.times_delivered,
            "tie_break": stream(self._seed, "ties", task.round).random(users),
            "probe_loss": np.full(users, np.nan),
        }
        return View(**{name: _read_only(value) for name, value in fields.items()})

    def candidates(self, view: View) -> np.ndarray:
        return np.asarray(self.policy.candidates(view) if view.count else (), int)

    def select(self, view: View) -> Choice:
        answer = self.policy.select(view) if view.count else ()
        return answer if isinstance(answer, Choice) else Choice(np.asarray(answer, int))

    def learn(self, feedback: Feedback) -> None:
        self.times_selected[feedback.selected] += 1
        for report in feedback.reports:
            self.times_delivered[report.user] += report.delivered
            if not np.isnan(report.loss_reduction):
                self.learning_score[report.user] = attributes.next_learning_score(
                    self.learning_score[report.user], report.loss_reduction, self._settings.memory
                )
        self.policy.learn(replace(feedback, selected=_read_only(feedback.selected)))


def traffic_score(settings: SelectionSettings, seen: Observation) -> np.ndarray:
    """The traffic score of each user, from what the HAPS has measured."""
    return attributes.traffic_score(
        seen.volume, seen.burstiness, settings.volume_weight, settings.normalisation
    )


def with_probe_losses(view: View, users: list[int], losses: np.ndarray) -> View:
    """The view once these candidates have reported."""
    probe_loss = view.probe_loss.copy()
    probe_loss[users] = losses
    return replace(view, probe_loss=_read_only(probe_loss))


def _read_only(value: Any) -> Any:
    """An array is copied, so that no policy can reach the simulator's own."""
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value
