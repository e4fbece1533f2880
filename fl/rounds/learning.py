"""The model's side of a round. Timing never depends on it, so only what arrived is trained."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fl.aggregation.compression import Codec
from fl.aggregation.server import Average, Server
from fl.rounds.records import Contribution, Scores
from fl.selection.attributes import loss_reduction
from fl.training.records import Job, Update
from netsim.parts.state import Stateful
from netsim.randomness import stream
from netsim.records import Attempt, Outcome

if TYPE_CHECKING:
    from fl.training.trainer import Trainer


class NoLearning(Stateful):
    """The model's side of a run without training, in which every score is NaN."""

    def issue(self, round_index: int, users: int) -> None:
        """Note that so many users were sent the current model."""

    def absorb(self, round_index: int, attempts: Sequence[Attempt]) -> list[Contribution]:
        """Train the attempts that arrived, and take the server's step."""
        return [Contribution(attempt) for attempt in attempts]

    def losses(self, probes: Sequence[Attempt]) -> np.ndarray:
        """The loss, on each probed user's data, of the model that it was sent."""
        return np.full(len(probes), np.nan)

    def evaluate(self) -> Scores:
        return Scores()


class Learning(NoLearning):
    """Algorithm 2, from local training to evaluation."""

    saved = ("server", "codec", "issued")

    def __init__(
        self,
        trainer: "Trainer",
        server: Server,
        codec: Codec,
        rows: np.ndarray,
        held_out: tuple[np.ndarray, np.ndarray],
        staleness_exponent: float,
    ) -> None:
        """`rows` are each user's training rows, and `held_out` the validation and test rows."""
        self._trainer, self._rows, self._held_out = trainer, rows, held_out
        self._staleness_exponent = staleness_exponent
        self.server, self.codec = server, codec
        self.issued: dict[int, tuple[np.ndarray, int]] = {}
        """By round: the model that was sent out, and how many are still at work on it."""

    def issue(self, round_index: int, users: int) -> None:
        if users:
            self.issued[round_index] = self.server.weights, users

    def absorb(self, round_index: int, attempts: Sequence[Attempt]) -> list[Contribution]:
        bases = [self._hand_in(attempt.round) for attempt in attempts]
        contributions = [Contribution(attempt) for attempt in attempts]
        jobs = {
            index: Job(a.user, a.round, self._rows[a.user], a.epochs, bases[index])
            for index, a in enumerate(attempts)
            if a.delivered
        }
        average = Average(self._trainer.layout)
        for index, update in zip(jobs, self._trainer.train(list(jobs.values())), strict=True):
            attempt, base = attempts[index], bases[index]
            change = self._receive(attempt, base, update)
            if change is None:
                contributions[index] = Contribution(replace(attempt, outcome=Outcome.NON_FINITE))
                continue
            discount = (1 + round_index - attempt.round) ** -self._staleness_exponent
            average.add(base, change, jobs[index].rows.size, discount)
            before, after = update.loss_before, update.loss_after
            contributions[index] = Contribution(
                attempt, before, after, loss_reduction(before, after), update.rms_loss
            )
        self.server.step(average)
        return contributions

    def losses(self, probes: Sequence[Attempt]) -> np.ndarray:
        return self._trainer.losses(self.server.weights, [self._rows[p.user] for p in probes])

    def evaluate(self) -> Scores:
        validation, test = (self._trainer.evaluate(self.server.weights, r) for r in self._held_out)
        return Scores(validation.loss, test.loss, test.accuracy)

    def tensors(self) -> dict[str, np.ndarray]:
        """The global model's `state_dict`."""
        return self._trainer.tensors(self.server.weights)

    def _receive(self, attempt: Attempt, base: np.ndarray, update: Update) -> np.ndarray | None:
        """The change that reaches the HAPS, or None if it is not finite."""
        losses = [update.loss_before, update.loss_after, update.rms_loss]
        if not (np.isfinite(update.weights).all() and np.isfinite(losses).all()):
            return None
        change = self.codec.carry(attempt.user, update.weights.astype(float) - base, attempt.erased)
        return change if np.isfinite(change).all() else None

    def _hand_in(self, round_index: int) -> np.ndarray:
        weights, at_work = self.issued.pop(round_index)
        if at_work > 1:
            self.issued[round_index] = weights, at_work - 1
        return weights


def split_held_out(
    images: int, validation_share: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Disjoint validation and test rows. Only the first may influence selection."""
    count = min(max(round(validation_share * images), 1), images - 1)
    order = stream(seed, "validation").permutation(images)
    return np.sort(order[:count]), np.sort(order[count:])
