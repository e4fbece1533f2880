"""The model's side of a round. Timing never depends on it, so only what arrived is trained."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fl.aggregation.compression import Codec
from fl.aggregation.hierarchy import Servers
from fl.aggregation.records import Model, Update
from fl.aggregation.server import Server
from fl.rounds.network import receiver, sender
from fl.rounds.records import Contribution, Scores
from fl.rounds.schedule import RoundSettings
from fl.selection.attributes import loss_reduction
from fl.training.records import Evaluation, Job, bits_of
from fl.training.records import Update as LocalUpdate
from netsim.parts.state import Stateful
from netsim.randomness import stream
from netsim.records import Attempt, Outcome

if TYPE_CHECKING:
    from fl.training.trainer import Trainer

#: What each platform sent out: its weights, and its aggregator's broadcast.
_Sent = list[tuple[np.ndarray, Model]]
#: The weights of each model that is in use, and its share of the federation.
Models = list[tuple[np.ndarray, float]]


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

    def models(self) -> Models:
        """Those in use now. Later rounds leave them as they are."""
        return []

    def validate(self) -> Scores:
        """The present model's validation loss, with NaN for each score of a test pass."""
        return Scores()

    def test(self, models: Models) -> Scores:
        """All scores but the validation loss."""
        return Scores()


class Learning(NoLearning):
    """Algorithm 2, from local training to evaluation."""

    saved = ("server", "codec", "issued", "client_states")

    def __init__(
        self,
        trainer: "Trainer",
        server: Servers,
        codec: Codec,
        rows: Sequence[np.ndarray],
        held_out: tuple[np.ndarray, np.ndarray],
        rules: RoundSettings,
        broadcast_bits: int = 0,
    ) -> None:
        """`rows` are each user's training rows, and `held_out` the validation and test rows."""
        self._trainer, self._rows, self._held_out = trainer, rows, held_out
        self._rules, self._broadcast_bits = rules, broadcast_bits
        self.server, self.codec = server, codec
        self.issued: dict[int, tuple[_Sent, int]] = {}
        """By round: what was sent out, and how many are still at work on it."""
        self.client_states: dict[int, dict[str, Any]] = {}
        """What each user's local training kept, when its update last counted."""

    def issue(self, round_index: int, users: int) -> None:
        if users:
            sent = [(each.weights, self._broadcast(each)) for each in self.server.platforms]
            self.issued[round_index] = sent, users

    def absorb(self, round_index: int, attempts: Sequence[Attempt]) -> list[Contribution]:
        jobs = {(a.round, a.user): self._job(a) for a in attempts}
        results = {(a.round, a.user): Contribution(a) for a in attempts}
        for platform, server in enumerate(self.server.platforms):
            arrived = [a for a in attempts if a.delivered and receiver(a) == platform]
            work = [(attempt, jobs[attempt.round, attempt.user]) for attempt in arrived]
            self.server.step(platform, self._updates(round_index, server, work, results))
        if self._rules.merges_after(round_index):
            self.server.merge()
        return list(results.values())

    def losses(self, probes: Sequence[Attempt]) -> np.ndarray:
        losses = np.empty(len(probes))
        for platform, server in enumerate(self.server.platforms):
            own = [index for index, probe in enumerate(probes) if sender(probe) == platform]
            rows = [self._rows[probes[index].user] for index in own]
            losses[own] = self._trainer.losses(server.weights, rows)
        return losses

    def models(self) -> Models:
        return self.server.models()

    def validate(self) -> Scores:
        results, mean = self._evaluations(self.models(), self._held_out[0])
        # A regression has its columns from the first round on, with or without a test pass.
        absent: dict[str, Any] = {f"test_{name}": math.nan for name in results[0].metrics}
        return Scores(val_loss=float(mean([each.loss for each in results])), **absent)

    def test(self, models: Models) -> Scores:
        test, mean = self._evaluations(models, self._held_out[1])
        by_class = mean([each.class_accuracy for each in test]) if test[0].class_accuracy else None
        return Scores(
            test_loss=float(mean([each.loss for each in test])),
            test_accuracy=float(mean([each.accuracy for each in test])),
            class_accuracy=by_class,
            **{f"test_{k}": float(mean([e.metrics[k] for e in test])) for k in test[0].metrics},
        )

    def tensors(self) -> dict[str, np.ndarray]:
        """The global model's `state_dict`."""
        return self._trainer.tensors(self.server.weights)

    def restore(self, state: dict[str, Any]) -> None:
        if "client_states" not in state:  # Version 0.1.0 sent one model, and nothing with it.
            issued: Any = {r: ([(weights, {})], n) for r, (weights, n) in state["issued"].items()}
            state = state | {"issued": issued, "client_states": {}}
        super().restore(state)

    def _evaluations(
        self, models: Models, rows: np.ndarray
    ) -> tuple[list[Evaluation], Callable[[list[Any]], Any]]:
        """Between two merges, a score is the mean of the platforms', weighted as in a merge."""
        results = [self._trainer.evaluate(weights, rows) for weights, _ in models]
        return results, partial(np.average, axis=0, weights=[share for _, share in models])

    def _updates(
        self,
        round_index: int,
        server: Server,
        work: list[tuple[Attempt, Job]],
        results: dict[tuple[int, int], Contribution],
    ) -> Iterator[Update]:
        """Each update that is finite, as it reaches the server. Notes the clients' `results`."""
        trained = self._trainer.train([job for _, job in work])
        for (attempt, job), result in zip(work, trained, strict=True):
            key, before, after = (job.round, job.user), result.loss_before, result.loss_after
            arrived = self._carried(attempt, job, result)
            if arrived is None:
                results[key] = Contribution(replace(attempt, outcome=Outcome.NON_FINITE))
                continue
            change, extra = arrived
            reduction = loss_reduction(before, after)
            results[key] = Contribution(attempt, before, after, reduction, result.rms_loss)
            if result.state or job.state:
                self.client_states[job.user] = result.state
            staleness = round_index - job.round
            yield server.update(
                job.weights,
                change,
                (1 + staleness) ** -self._rules.staleness_exponent,
                user=job.user,
                samples=job.rows.size,
                epochs=job.epochs,
                steps=result.steps,
                staleness=staleness,
                extra=extra,
            )

    def _carried(
        self, attempt: Attempt, job: Job, result: LocalUpdate
    ) -> tuple[np.ndarray, Model] | None:
        """The change and the extras as they arrive, unless a number is not finite at either end."""
        losses = result.loss_before, result.loss_after, result.rms_loss
        if not (
            all(map(math.isfinite, losses)) and _finite(result.weights, *result.extra.values())
        ):
            return None
        sent = result.weights.astype(float) - job.weights
        change, extra = self.codec.carry(job.user, sent, result.extra, attempt.erased)
        return (change, extra) if change is sent or _finite(change) else None

    def _job(self, attempt: Attempt) -> Job:
        """What the attempt trains if it arrived. Either way, it is no longer at work."""
        sent, at_work = self.issued.pop(attempt.round)
        if at_work > 1:
            self.issued[attempt.round] = sent, at_work - 1
        (weights, broadcast), user = sent[sender(attempt)], attempt.user
        state = self.client_states.get(user, {})
        return Job(user, attempt.round, self._rows[user], attempt.epochs, weights, state, broadcast)

    def _broadcast(self, server: Server) -> Model:
        broadcast = server.aggregator.broadcast(server.weights)
        if bits_of(broadcast) > self._broadcast_bits:
            raise server.aggregator.part.fault(
                f"gave a broadcast of {bits_of(broadcast)} bits, but {self._broadcast_bits} before "
                "round 0, which fixed the download's size; send zeros of the full size at first"
            )
        return broadcast


def _finite(*arrays: Any) -> bool:
    return all(np.isfinite(array).all() for array in arrays)


def split_held_out(
    images: int, validation_share: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Disjoint validation and test rows. Only the first may influence selection."""
    count = min(max(round(validation_share * images), 1), images - 1)
    order = stream(seed, "validation").permutation(images)
    return np.sort(order[:count]), np.sort(order[count:])
