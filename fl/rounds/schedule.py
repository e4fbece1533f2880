"""When a round ends: at its deadline, at the first M arrivals, or when a buffer is full."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from fl.rounds.deadline import DeadlineSettings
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

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.mode == "async" and self.over_selection > 1:
            raise ValueError(
                'over_selection does not go with mode = "async", which waits for nobody'
            )
        return self


class Network(Protocol):
    """What learning needs of a network; `netsim.Network` says what each part does."""

    @property
    def now_s(self) -> float: ...
    @property
    def at_work(self) -> int: ...
    def observe(self) -> Observation: ...
    def dispatch(self, task: Task, users: Sequence[int], samples: Sequence[int]) -> None: ...
    def wait(self, *, arrivals: float = ..., endings: float = ...) -> list[Attempt]: ...
    def recall(self, outcome: Outcome) -> list[Attempt]: ...
    def idle(self, duration_s: float) -> None: ...
    def foresee(
        self, task: Task, users: Sequence[int], samples: Sequence[int]
    ) -> list[Attempt]: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: dict[str, Any]) -> None: ...


class Schedule(Protocol):
    """The seam for round rules."""

    def places(self) -> int:
        """How many users the policy should name for the next round."""

    def play(self, task: Task, queue: np.ndarray) -> tuple[np.ndarray, list[Attempt]]:
        """Run the round. Gives the users who were sent to work, and the tasks that ended."""


class Synchronous:
    """Everyone starts together. With over-selection, the M-th arrival calls off the rest."""

    def __init__(self, network: Network, samples: np.ndarray, cohort: int, ratio: float) -> None:
        self._network, self._samples = network, samples
        self._places = math.ceil(cohort * ratio - 1e-9)
        self._enough = cohort if ratio > 1 else math.inf

    def places(self) -> int:
        return self._places

    def play(self, task: Task, queue: np.ndarray) -> tuple[np.ndarray, list[Attempt]]:
        self._network.dispatch(task, queue.tolist(), self._samples[queue].tolist())
        ended = self._network.wait(arrivals=self._enough)
        return queue, ended + self._network.recall(Outcome.SURPLUS)


class Buffered:
    """FedBuff (Nguyen et al., AISTATS 2022): the round ends when the buffer is full.

    The policy names reserves too, and the next of them takes each place as it falls free. A buffer
    of M waits for everyone, so then there are no reserves and the round is a synchronous one.
    """

    def __init__(self, network: Network, samples: np.ndarray, cohort: int, buffer: int) -> None:
        self._network, self._samples = network, samples
        self._cohort, self._buffer = cohort, buffer
        self._reserves = cohort + buffer if buffer < cohort else 0

    def places(self) -> int:
        return self._cohort - self._network.at_work + self._reserves

    def play(self, task: Task, queue: np.ndarray) -> tuple[np.ndarray, list[Attempt]]:
        queue, sent, arrivals = queue[: self.places()], 0, 0
        ended: list[Attempt] = []
        while arrivals < self._buffer:
            users = queue[sent : sent + self._cohort - self._network.at_work]
            self._network.dispatch(task, users.tolist(), self._samples[users].tolist())
            sent += users.size
            if not self._network.at_work:
                break
            ended += self._network.wait(endings=1)
            arrivals += ended[-1].delivered
        return queue[:sent], ended


def make_schedule(
    settings: RoundSettings, network: Network, samples: np.ndarray, cohort: int
) -> Schedule:
    """The round rule that the settings ask for."""
    if settings.mode == "async":
        return Buffered(network, samples, cohort, settings.buffer)
    return Synchronous(network, samples, cohort, settings.over_selection)
