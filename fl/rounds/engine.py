"""The round engine: observe, select, let the network run, learn from what arrived."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from fl.data.partition import Partition
from fl.rounds.deadline import Deadline
from fl.rounds.lateness import warn_if_late
from fl.rounds.learning import Models, NoLearning
from fl.rounds.network import Network
from fl.rounds.records import Contribution, RoundRecord, Scores
from fl.rounds.schedule import make_schedule
from fl.rounds.settings import FederationSettings
from fl.selection.custom import checked
from fl.selection.platforms import make_selector
from fl.selection.policy import Choice, Feedback, View
from fl.selection.registry import Truth
from fl.selection.selector import with_probe_losses
from netsim.errors import InputError
from netsim.parts.state import Stateful
from netsim.records import Attempt, Observation, Outcome, Task

#: A probe's answer: one float32 and a header.
_PROBE_BITS = 256


class Engine(Stateful):
    """Algorithm 2's loop, one round a step. Each choice in it belongs to one of its parts."""

    saved = ("round", "finished", "val_loss", "network", "selector", "deadline", "learning")

    def __init__(
        self,
        settings: FederationSettings,
        network: Network,
        learning: NoLearning,
        partition: Partition,
        *,
        download_bits: int,
        upload_bits: int,
        model_bits: int,
        seed: int,
    ) -> None:
        self._settings, self._samples = settings, partition.samples
        self._download_bits, self._upload_bits = download_bits, upload_bits
        self._model_bits = model_bits
        self.network, self.learning = network, learning
        self.round, self.finished, self.val_loss = 0, False, math.nan
        self.deadline = Deadline(settings.round)
        self._start_s = network.now_s
        self._open: tuple[Observation, View] | None = None

        samples, selection = self._samples, settings.selection
        truth = Truth(partition.js_divergence(), self._foresee)
        self.selector = make_selector(selection, samples, seed, truth, network.platforms)
        self._schedule = make_schedule(settings.round, network, samples, selection.cohort)

    def observe(self) -> View:
        """What the HAPS knows at the start of the next round. Looking changes nothing."""
        view = self._begin()[1]
        return replace(view, rng=copy.deepcopy(view.rng))

    def step(self, answer: Any = None) -> RoundRecord:
        """Play a round with these users or this `Choice`, or else with the scenario's policy."""
        seen, view = self._begin()
        view, choice, probes = self._ask(view) if answer is None else self._given(view, answer)
        task = replace(self._task(), deadline_s=choice.deadline_s or view.deadline_s)
        if probes and set(choice.users) <= {probe.user for probe in probes if probe.delivered}:
            task = replace(task, download_bits=0)  # The probe has brought them all the model.

        selected, attempts = self._schedule.play(task, choice, seen)
        if not (attempts or probes):
            self.network.idle(task.deadline_s)
        before = self.learning.models()
        self.learning.issue(self.round, selected.size)
        contributions = self.learning.absorb(self.round, sorted(attempts, key=_task_order))
        backhaul_s = self._schedule.merge(self.round, self._model_bits)
        scores = self._score(before)

        reports = tuple(contribution.report() for contribution in contributions)
        drop = 1 - scores.val_loss / self.val_loss if self.val_loss > 0 else math.nan
        feedback = Feedback(view=view, selected=selected, reports=reports, loss_drop=drop)
        self.selector.learn(feedback)
        self.deadline.learn(attempts)
        contributions += self._finish_if_done(scores)
        self.round, self.val_loss, self._open = self.round + 1, scores.val_loss, None
        absent: dict[str, Any] = {name: None for name, value in vars(seen).items() if value is None}
        return RoundRecord(
            view=replace(view, deadline_s=task.deadline_s, **absent),
            choice=choice,
            selected=selected,
            probes=probes,
            contributions=contributions,
            end_s=self.network.now_s,
            scores=scores,
            feedback=feedback,
            backhaul_s=backhaul_s,
        )

    def _begin(self) -> tuple[Observation, View]:
        if self._open is None:
            rules, concurrency = self._settings.round, self._schedule.concurrency
            seen = self.network.observe(concurrency, task := self._task(), self._samples.tolist())
            places = self._schedule.places(seen)
            self._open = seen, self.selector.view(seen, task, places, rules.deadline_s)
            if self.round == 0:
                selection = self._settings.selection
                stretch = selection.planner.stretch if selection.policy == "planner" else None
                warn_if_late(self._open[1], rules, concurrency, stretch)
                self.val_loss = self.learning.validate().val_loss
        return self._open

    def _task(self) -> Task:
        rules = self._settings.round
        return Task(
            round=self.round,
            deadline_s=self.deadline.seconds,
            download_bits=self._download_bits,
            upload_bits=self._upload_bits,
            epochs=self._settings.training.epochs,
            upload_margin=rules.upload_margin if rules.partial_work else None,
        )

    def _ask(self, view: View) -> tuple[View, Choice, list[Attempt]]:
        view, probes = self._probe(view)
        return view, self.selector.select(view), probes

    def _given(self, view: View, answer: Any) -> tuple[View, Choice, list[Attempt]]:
        start = f"step() in round {view.round} was given"
        return view, checked(answer, view, lambda what: InputError(f"{start} {what}")), []

    def _probe(self, view: View) -> tuple[View, list[Attempt]]:
        """Ask the policy's candidates for their loss, on the same clock as everything else."""
        users = self.selector.candidates(view)
        if not users.size:
            return view, []
        if self._settings.round.mode == "async":
            raise InputError('selection.policy probes users, which round.mode = "async" does not')
        probe = replace(
            self._task(), kind="probe", epochs=1, upload_bits=_PROBE_BITS, upload_margin=None
        )
        self.network.dispatch(probe, users.tolist(), self._samples[users].tolist())
        probes = sorted(self.network.wait(), key=_task_order)
        answered = [attempt for attempt in probes if attempt.delivered]
        losses = self.learning.losses(answered)
        return with_probe_losses(view, [attempt.user for attempt in answered], losses), probes

    def _foresee(self, view: View) -> list[int]:
        users = view.users
        attempts = self.network.foresee(self._task(), users.tolist(), self._samples[users].tolist())
        return [attempt.user for attempt in attempts if attempt.delivered]

    def _score(self, before: Models) -> Scores:
        """Of the round just played, which began with the models `before`."""
        training, learning = self._settings.training, self.learning
        scores = learning.validate()
        if training.tests_after(self.round) or self._is_last():
            scores = replace(learning.test(learning.models()), val_loss=scores.val_loss)
        if training.evaluate_every == 1:
            return scores
        # Only now is it known that the round before was the last one within the time budget.
        was_skipped = self.round > 0 and not training.tests_after(self.round - 1)
        held = learning.test(before) if was_skipped and self._is_time_spent() else Scores()
        return replace(scores, budget_test_loss=held.test_loss, budget_accuracy=held.test_accuracy)

    def _is_time_spent(self) -> bool:
        budget_s = self._settings.training.time_budget_s or np.inf
        return bool(self.network.now_s - self._start_s >= budget_s)

    def _is_last(self) -> bool:
        """Whether the round just played ends the run, whatever its accuracy."""
        return self._is_time_spent() or self.round + 1 >= self._settings.training.rounds

    def _finish_if_done(self, scores: Scores) -> list[Contribution]:
        """After the last round, call off the clients that are still at work."""
        reached = scores.test_accuracy >= (self._settings.training.target_accuracy or np.inf)
        self.finished = bool(reached or self._is_last())
        unfinished = self.network.recall(Outcome.RUN_ENDED) if self.finished else []
        return [Contribution(attempt) for attempt in sorted(unfinished, key=_task_order)]


def _task_order(attempt: Attempt) -> tuple[int, int]:
    return attempt.round, attempt.user
