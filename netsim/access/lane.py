"""One upload's way through the air, whoever divides the band."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import simpy


class Departures(NamedTuple):
    """Packets that have left, in order, and how the link stood for the last bit of each."""

    time_s: np.ndarray
    state: np.ndarray
    share: np.ndarray | float = 1.0
    """The sender's hertz, over `link.bandwidth_hz`."""
    scale: np.ndarray | float = 1.0
    """Its SINR, over its SNR in `link.bandwidth_hz` at full power."""


Settle = Callable[[Departures], None]


@dataclass
class Airtime:
    """Integrals over the time in which a sender had a share of the band."""

    seconds: float = 0.0
    share_s: float = 0.0
    sinr_db_s: float = 0.0
    power_s: float = 0.0
    """Of its power, over its full power."""


class Lane(Protocol):
    """The seam between an upload and the band."""

    def carry(self, to_go: np.ndarray, settle: Settle) -> Generator[simpy.Event, None, None]:
        """The process of sending packets back to back; `to_go` holds the bits until each has left.

        `settle` is told of each packet that left, once, also if the process is interrupted.
        """

    def airtime(self) -> Airtime:
        """Up to now."""

    def close(self) -> None:
        """The upload is over."""


def succeed_at(time_s: float, event: simpy.Event) -> None:
    """Trigger an event at a time, or now if rounding has put that time in the past."""

    def succeed(_: simpy.Event) -> None:
        event.succeed()

    event.env.timeout(max(time_s - event.env.now, 0)).callbacks.append(succeed)
