"""What learning needs of a network."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from netsim.records import Attempt, Observation, Outcome, Task


class Network(Protocol):
    """`netsim.Network` says what each member does."""

    @property
    def now_s(self) -> float: ...
    @property
    def at_work(self) -> int: ...
    @property
    def platforms(self) -> int: ...
    def eligible(self, users: np.ndarray) -> np.ndarray: ...
    def observe(self, cohort: int, task: Task, samples: Sequence[int]) -> Observation: ...
    def dispatch(
        self,
        task: Task,
        users: Sequence[int],
        samples: Sequence[int],
        *,
        epochs: Sequence[int] | None = ...,
    ) -> None: ...
    def wait(self, *, arrivals: float = ..., endings: float = ...) -> list[Attempt]: ...
    def recall(self, outcome: Outcome, users: Sequence[int] | None = ...) -> list[Attempt]: ...
    def idle(self, duration_s: float) -> None: ...
    def backhaul_s(self, bits: int) -> np.ndarray: ...
    def foresee(
        self, task: Task, users: Sequence[int], samples: Sequence[int]
    ) -> list[Attempt]: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: dict[str, Any]) -> None: ...


def sender(attempt: Attempt) -> int:
    """The platform whose model the client was given."""
    return max(attempt.platform or 0, 0)


def receiver(attempt: Attempt) -> int:
    """The platform that its update reached."""
    end = attempt.end_platform
    return sender(attempt) if end is None or end < 0 else end
