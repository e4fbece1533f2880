"""The seam for sources of background traffic."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from netsim.estimator import bin_of, whole_bins
from netsim.records import Packets
from netsim.world.jumps import PERIOD_S
from netsim.world.steps import Index


class Counts:
    """Each user's packets in the bins that a period touches. The last bin also opens the next."""

    def __init__(self, period: int, bin_s: float, users: int) -> None:
        self.bin_s, self.first_bin = bin_s, whole_bins(period * PERIOD_S, bin_s)
        bins = whole_bins((period + 1) * PERIOD_S, bin_s) + 1 - self.first_bin
        self.table = np.zeros((3, bins, users), np.int64)
        """Packets offered, packets received and bits received, each as (bins, users)."""

    def add(self, batches: Iterable[Packets]) -> "Counts":
        """Count these packets too."""
        offered, received, bits = self.table.reshape(3, -1)
        for batch in batches:
            cell = (bin_of(batch.time_s, self.bin_s) - self.first_bin) * self.table.shape[2]
            cell += batch.user
            np.add.at(offered, cell, 1)
            arrived = np.flatnonzero(~batch.lost)
            np.add.at(received, cell[arrived], 1)
            np.add.at(bits, cell[arrived], batch.size_bits[arrived])
        return self


class Traffic(Protocol):
    def packets(self, period: int) -> Iterator[Packets]:
        """The packets offered in one period of `jumps.PERIOD_S`, in batches."""

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The share u(t) of each user's rate that they take at the matching time."""

    def counts(self, period: int, bin_s: float, users: int) -> Counts:
        """Those packets in bins, not to be changed. A subclass may know a quicker way to them."""
        return Counts(period, bin_s, users).add(self.packets(period))


@dataclass(frozen=True)
class Without(Traffic):
    """Some traffic, less that of the users who are `silent`."""

    traffic: Traffic
    silent: np.ndarray

    def packets(self, period: int) -> Iterator[Packets]:
        return (batch[~self.silent[batch.user]] for batch in self.traffic.packets(period))

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self.traffic.load(users, times_s) * ~self.silent[users]
