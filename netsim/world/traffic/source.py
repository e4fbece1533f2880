"""The seam for sources of background traffic."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from netsim.records import Packets
from netsim.world.steps import Index


class Traffic(Protocol):
    def packets(self, period: int) -> Iterator[Packets]:
        """The packets offered in one period of `jumps.PERIOD_S`, in batches."""

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The share u(t) of each user's rate that they take at the matching time."""


@dataclass(frozen=True)
class Without:
    """Some traffic, less that of the users who are `silent`."""

    traffic: Traffic
    silent: np.ndarray

    def packets(self, period: int) -> Iterator[Packets]:
        return (batch[~self.silent[batch.user]] for batch in self.traffic.packets(period))

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self.traffic.load(users, times_s) * ~self.silent[users]
