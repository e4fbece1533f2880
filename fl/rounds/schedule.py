"""When a round ends: at its deadline, at the first M arrivals, or when a buffer is full."""

import math
from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fl.rounds.deadline import DeadlineSettings
from fl.rounds.network import Network, receiver
from fl.selection.policy import Choice
from netsim.records import Attempt, Observation, Outcome, Task


class RoundSettings(DeadlineSettings):
    """The rules of a round."""

    mode: Literal["sync", "async"] = "sync"
    """`async` is FedBuff: M clients are at work, and a round is one step of the server."""
    payload_bits: int | None = Field(None, ge=1, le=10**12)
    """The size of the model on the air, to time a large one. Unset, it is the real size."""
    over_selection: float = Field(1.0, ge=1, le=1e6)
    """Select this many times M, and close the round at the first M arrivals."""
    partial_work: bool = False
    """A client that expects to be late trains for fewer epochs."""
    upload_margin: float = Field(1.5, ge=0, le=1e6)
    """With partial work, the multiple of its expected upload time that a client keeps free."""
    buffer: int = Field(10, ge=1)
    """With `async`, the arrivals that make one step of the server."""
    staleness_exponent: float = Field(0.5, ge=0, le=100)
    """With `async`, an update that is s rounds old counts (1 + s) to the minus this."""
    edge_rounds: int = Field(1, ge=1, le=100_000)
    """With several platforms, the rounds between two merges of their models."""

    def merges_after(self, round_index: int) -> bool:
        return (round_index + 1) % self.edge_rounds == 0

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.mode == "async" and self.over_selection > 1:
            raise ValueError(
                'over_selection does not go with mode = "async", which waits for nobody'
            )
        return self


class Schedule:
    """The seam for round rules. `cohort` gives M for a number of users."""

    def __init__(
        self,
        settings: RoundSettings,
        network: Network,
        samples: np.ndarray,
        cohort: Callable[[int], int],
    ) -> None:
        self._settings, self._network, self._samples = settings, network, samples
        self._cohort_of, self._cohort = cohort, cohort(samples.size)
        self.concurrency = self._asked(self._cohort)
        """How many clients are at work at once."""

    def places(self, seen: Observation) -> list[int]:
        """How many users each platform's policy should name for the next round."""
        raise NotImplementedError

    def play(
        self, task: Task, choice: Choice, seen: Observation
    ) -> tuple[np.ndarray, list[Attempt]]:
        """Run the round. Gives the users who were sent to work, and the tasks that ended."""
        raise NotImplementedError

    def merge(self, round_index: int, model_bits: int) -> float | None:
        """Let the platforms' models cross the backhaul. Gives the time, if there is a backhaul."""
        return None

    def _asked(self, cohort: int) -> int:
        return math.ceil(cohort * self._settings.over_selection - 1e-9)

    def _send(
        self, task: Task, choice: Choice, queue: np.ndarray, most: int | None = None
    ) -> np.ndarray:
        """Start the first of the queue. The HAPS knows who has left since they were named."""
        users = queue[self._network.eligible(queue)][:most]
        own = choice.epochs
        epochs = [own[user] for user in users.tolist()] if isinstance(own, dict) else None
        self._network.dispatch(task, users.tolist(), self._samples[users].tolist(), epochs=epochs)
        return users


class Synchronous(Schedule):
    """Everyone starts together. With over-selection, the M-th arrival calls off the rest."""

    def places(self, seen: Observation) -> list[int]:
        return [self.concurrency]

    def play(
        self, task: Task, choice: Choice, seen: Observation
    ) -> tuple[np.ndarray, list[Attempt]]:
        sent = self._send(task, choice, choice.users)
        enough = self._cohort if self._settings.over_selection > 1 else math.inf
        return sent, self._network.wait(arrivals=enough) + self._network.recall(Outcome.SURPLUS)


class Buffered(Schedule):
    """FedBuff (Nguyen et al., AISTATS 2022): the round ends when the buffer is full.

    The policy names reserves too, and the next of them takes each place as it falls free. A buffer
    of M waits for everyone, so then there are no reserves and the round is a synchronous one.
    """

    def places(self, seen: Observation) -> list[int]:
        buffer = self._settings.buffer
        reserves = self._cohort + buffer if buffer < self._cohort else 0
        return [self._cohort - self._network.at_work + reserves]

    def play(
        self, task: Task, choice: Choice, seen: Observation
    ) -> tuple[np.ndarray, list[Attempt]]:
        queue, arrivals = choice.users[: self.places(seen)[0]], 0
        sent: list[int] = []
        ended: list[Attempt] = []
        while arrivals < self._settings.buffer:
            users = self._send(task, choice, queue, self._cohort - self._network.at_work)
            queue = queue[~np.isin(queue, users)]
            sent += users.tolist()
            if not self._network.at_work:
                break
            ended += self._network.wait(endings=1)
            arrivals += ended[-1].delivered
        return np.array(sent, int), ended


class SideBySide(Schedule):
    """Several platforms, each with a synchronous round of its own. All start together."""

    def places(self, seen: Observation) -> list[int]:
        return [self._asked(cohort) for cohort in self._cohorts(seen)]

    def play(
        self, task: Task, choice: Choice, seen: Observation
    ) -> tuple[np.ndarray, list[Attempt]]:
        sent = self._send(task, choice, choice.users)
        if self._settings.over_selection == 1:
            return sent, self._network.wait()
        wanted, asked_by = self._cohorts(seen), np.asarray(seen.platform)[sent]
        ended: list[Attempt] = []
        counted = 0
        while self._network.at_work:
            ended += self._network.wait(arrivals=1)
            while counted < len(ended):
                attempt, counted = ended[counted], counted + 1
                wanted[platform := receiver(attempt)] -= attempt.delivered
                if attempt.delivered and wanted[platform] == 0:
                    others = sent[asked_by == platform].tolist()
                    ended += self._network.recall(Outcome.SURPLUS, others)
        return sent, ended

    def merge(self, round_index: int, model_bits: int) -> float:
        """The merge waits for the slowest link, and the next round for it again."""
        if not self._settings.merges_after(round_index):
            return 0.0
        start_s = self._network.now_s
        for _ in ("up", "down"):
            self._network.idle(float(self._network.backhaul_s(model_bits).max()))
        return self._network.now_s - start_s

    def _cohorts(self, seen: Observation) -> list[int]:
        platforms = range(self._network.platforms)
        return [self._cohort_of(int(np.sum(seen.platform == p))) for p in platforms]


def make_schedule(
    settings: RoundSettings,
    network: Network,
    samples: np.ndarray,
    cohort: Callable[[int], int],
) -> Schedule:
    """The round rule that the settings ask for."""
    alone = Buffered if settings.mode == "async" else Synchronous
    return (SideBySide if network.platforms > 1 else alone)(settings, network, samples, cohort)
