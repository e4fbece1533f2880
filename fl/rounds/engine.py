"""The round engine: observe, select, let the network run, learn from what arrived."""

import math
from dataclasses import replace

import numpy as np

from fl.data.partition import Partition
from fl.rounds.deadline import Deadline
from fl.rounds.learning import NoLearning
from fl.rounds.records import Contribution, RoundRecord, Scores
from fl.rounds.schedule import Network, make_schedule
from fl.rounds.settings import FederationSettings
from fl.selection.policy import Feedback, View
from fl.selection.registry import Truth, make_policy
from fl.selection.selector import Selector, with_probe_losses
from netsim.errors import InputError
from netsim.parts.state import Stateful
from netsim.records import Attempt, Outcome, Task

#: A probe's answer: one float32 and a header.
_PROBE_BITS = 256


class Engine(Stateful):
    """Algorithm 2's loop, one round a call. Each choice in it belongs to one of its parts."""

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
        seed: int,
    ) -> None:
        self._settings, self._samples = settings, partition.samples
        self._download_bits, self._upload_bits = download_bits, upload_bits
        self.network, self.learning = network, learning
        self.round, self.finished, self.val_loss = 0, False, math.nan
        self.deadline = Deadline(settings.round)

        users, truth = self._samples.size, Truth(partition.js_divergence(), self._foresee)
        policy = make_policy(settings.selection, users, truth)
        self.selector = Selector(settings.selection, policy, self._samples, seed)
        cohort = settings.selection.cohort(users)
        self._schedule = make_schedule(settings.round, network, self._samples, cohort)

    def play_round(self) -> RoundRecord:
        if self.round == 0:
            self.val_loss = self.learning.evaluate().val_loss
        task = self._task()
        view = self.selector.view(self.network.observe(), task, self._schedule.places())
        view, probes = self._probe(view, task)
        choice = self.selector.select(view)
        if probes and set(choice.users) <= {probe.user for probe in probes if probe.delivered}:
            task = replace(task, download_bits=0)  # The probe has brought them all the model.

        selected, attempts = self._schedule.play(task, choice.users)
        if not (attempts or probes):
            self.network.idle(task.deadline_s)
        self.learning.issue(self.round, selected.size)
        contributions = self.learning.absorb(self.round, sorted(attempts, key=_task_order))
        scores = self.learning.evaluate()

        reports = tuple(contribution.report() for contribution in contributions)
        drop = 1 - scores.val_loss / self.val_loss if self.val_loss > 0 else math.nan
        self.selector.learn(Feedback(view=view, selected=selected, reports=reports, loss_drop=drop))
        self.deadline.learn(attempts)
        self.round, self.val_loss = self.round + 1, scores.val_loss
        return RoundRecord(
            view=view,
            choice=choice,
            selected=selected,
            probes=probes,
            contributions=contributions + self._finish_if_done(scores),
            end_s=self.network.now_s,
            scores=scores,
        )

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

    def _probe(self, view: View, task: Task) -> tuple[View, list[Attempt]]:
        """Ask the policy's candidates for their loss, on the same clock as everything else."""
        users = self.selector.candidates(view)
        if not users.size:
            return view, []
        if self._settings.round.mode == "async":
            raise InputError('selection.policy probes users, which round.mode = "async" does not')
        probe = replace(task, kind="probe", epochs=1, upload_bits=_PROBE_BITS, upload_margin=None)
        self.network.dispatch(probe, users.tolist(), self._samples[users].tolist())
        probes = sorted(self.network.wait(), key=_task_order)
        answered = [attempt.user for attempt in probes if attempt.delivered]
        return with_probe_losses(view, answered, self.learning.losses(answered)), probes

    def _foresee(self, view: View) -> list[int]:
        users = view.users
        attempts = self.network.foresee(self._task(), users.tolist(), self._samples[users].tolist())
        return [attempt.user for attempt in attempts if attempt.delivered]

    def _finish_if_done(self, scores: Scores) -> list[Contribution]:
        """After the last round, call off the clients that are still at work."""
        training = self._settings.training
        reached = scores.test_accuracy >= (training.target_accuracy or np.inf)
        self.finished = bool(reached or self.round == training.rounds)
        unfinished = self.network.recall(Outcome.RUN_ENDED) if self.finished else []
        return [Contribution(attempt) for attempt in sorted(unfinished, key=_task_order)]


def _task_order(attempt: Attempt) -> tuple[int, int]:
    return attempt.round, attempt.user
