"""The HAPS's memory of its users, and its dealings with the policy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fl.selection import attributes
from fl.selection.policy import Choice, Feedback, View
from fl.selection.registry import SelectionSettings, Truth, make_policy
from netsim.parts.state import Stateful
from netsim.randomness import stream
from netsim.records import Observation, Task

#: A link that carries nothing is taken to carry this, which keeps expected times finite.
_LEAST_BPS = 1e-6


class Selector(Stateful):
    """Turns observations into views, asks the policy, and keeps the learning scores.

    It works outside a run too, with the number of `samples` that each user holds:

        selector = Selector(scenario.selection, samples, scenario.seed)
        view = selector.view(network.observe(), task, places=10)
        users = selector.select(view).users
        selector.learn(Feedback(view=view, selected=users, reports=reports, loss_drop=drop))
    """

    saved = ("policy", "learning_score", "times_selected", "times_delivered")

    def __init__(
        self,
        settings: SelectionSettings,
        samples: Sequence[int] | np.ndarray,
        seed: int,
        truth: Truth | None = None,
    ) -> None:
        self._settings, self._samples, self._seed = settings, np.asarray(samples), seed
        users = self._samples.size
        self.policy = make_policy(settings, users, truth)
        self.learning_score = np.full(users, attributes.FIRST_LEARNING_SCORE)
        self.times_selected = np.zeros(users, int)
        self.times_delivered = np.zeros(users, int)

    def view(
        self,
        seen: Observation,
        task: Task,
        places: int | Sequence[int],
        first_deadline_s: float | None = None,
    ) -> View:
        """All that the policy may know for a task. `places` is each platform's cohort size."""
        users = self._samples.size
        # What a network without beams or platforms leaves out, a policy can still read.
        plain = {
            "platform": np.zeros(users, int),
            "beam": np.zeros(users, int),
            "sinr_db": seen.snr_db,
            "cohort_uplink_bps": seen.uplink_bps,
        }
        fields = vars(seen) | {k: v for k, v in plain.items() if getattr(seen, k) is None}
        fields |= self._scores(seen) | {
            "round": task.round,
            "count": self._count(seen, np.atleast_1d(places)),
            "deadline_s": task.deadline_s,
            "first_deadline_s": first_deadline_s or task.deadline_s,
            "epochs": task.epochs,
            "rng": stream(self._seed, "policy", task.round),
            "samples": self._samples,
            "learning_score": self.learning_score,
            "download_s": task.download_bits / np.maximum(seen.downlink_bps, _LEAST_BPS),
            "compute_s": task.epochs * self._samples * seen.sample_s,
            "upload_s": task.upload_bits / np.maximum(fields["cohort_uplink_bps"], _LEAST_BPS),
            "times_selected": self.times_selected,
            "times_delivered": self.times_delivered,
            "tie_break": stream(self._seed, "ties", task.round).random(users),
            "probe_loss": np.full(users, np.nan),
        }
        return View(**{name: read_only(value) for name, value in fields.items()})

    def candidates(self, view: View) -> np.ndarray:
        """The users whom the policy wants probed."""
        return np.asarray(self.policy.candidates(view) if view.count else (), int)

    def select(self, view: View) -> Choice:
        return as_choice(self.policy.select(view) if view.count else ())

    def learn(self, feedback: Feedback) -> None:
        self.times_selected[feedback.selected] += 1
        for report in feedback.reports:
            self.times_delivered[report.user] += report.delivered
            if not np.isnan(report.loss_reduction):
                self.learning_score[report.user] = attributes.next_learning_score(
                    self.learning_score[report.user], report.loss_reduction, self._settings.memory
                )
        self.policy.learn(replace(feedback, selected=read_only(feedback.selected)))

    def _count(self, seen: Observation, places: np.ndarray) -> int:
        return int(min(places.sum(), seen.eligible.sum()))

    def _scores(self, seen: Observation, among: Any = slice(None)) -> dict[str, Any]:
        how, weight = self._settings.normalisation, self._settings.volume_weight
        volume, burstiness = seen.volume[among], seen.burstiness[among]
        return {
            "traffic_score": attributes.traffic_score(volume, burstiness, weight, how),
            "channel_score": attributes.normalise(seen.channel_quality[among], how),
            "compute_score": attributes.normalise(seen.cpu_hz[among], how),
        }


def traffic_score(settings: SelectionSettings, seen: Observation) -> np.ndarray:
    """The traffic score of each user, from what the HAPS has measured."""
    return attributes.traffic_score(
        seen.volume, seen.burstiness, settings.volume_weight, settings.normalisation
    )


def with_probe_losses(view: View, users: list[int], losses: np.ndarray) -> View:
    """The view once these candidates have reported."""
    probe_loss = view.probe_loss.copy()
    probe_loss[users] = losses
    return replace(view, probe_loss=read_only(probe_loss))


def as_choice(answer: Any) -> Choice:
    return answer if isinstance(answer, Choice) else Choice(np.asarray(answer, int))


def read_only(value: Any) -> Any:
    """An array is copied, so that no policy can reach the simulator's own."""
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value
