"""What a user's link can carry in each slot, beside its background traffic."""

from typing import NamedTuple

import numpy as np

from netsim.world.steps import Index
from netsim.world.world import World

SLOTS_PER_STRETCH = 256
#: A stalled link still moves this fast, which keeps the time of every bit finite.
STALLED_BPS = 1e-9


class Slots(NamedTuple):
    """How one sender's link stood in a run of slots."""

    edges_s: np.ndarray
    on_air: np.ndarray
    snr_db: np.ndarray


def read_slots(world: World, users: Index, starts_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The link's state in the slots that start then, and the rate that the background leaves."""
    middles_s = starts_s + world.settings.link.slot_s / 2
    state = world.link.state(users, middles_s)
    free_bps = world.link.rate_bps(state) * (1 - world.traffic.load(users, middles_s))
    return state, np.maximum(free_bps, STALLED_BPS)


class Stretch:
    """What one user's link can carry over a run of slots, beside its background traffic."""

    def __init__(self, world: World, user: int, first_slot: int) -> None:
        self.end_slot = first_slot + SLOTS_PER_STRETCH
        slot_s = world.settings.link.slot_s
        self.edges_s = np.arange(first_slot, self.end_slot + 1) * slot_s
        self.state, self.free_bps = read_slots(world, user, self.edges_s[:-1])
        self._bits = np.zeros(self.edges_s.size)
        (self.free_bps * slot_s).cumsum(out=self._bits[1:])
        self.end_s, self.capacity_bits = float(self.edges_s[-1]), float(self._bits[-1])

    def bits_by(self, time_s: float) -> float:
        """What the stretch has carried by a time, at the full share."""
        if time_s >= self.end_s:
            return self.capacity_bits
        slot = self.slot_of(time_s)
        from_s, to_s = self.edges_s[slot : slot + 2].tolist()
        before, after = self._bits[slot : slot + 2].tolist()
        return (after - before) / (to_s - from_s) * max(time_s - from_s, 0) + before

    def moments_of(self, bits: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The slot and the time at which it has carried each amount."""
        slot = self._bits[1:-1].searchsorted(bits)
        return slot, self.edges_s[slot] + (bits - self._bits[slot]) / self.free_bps[slot]

    def slot_of(self, time_s: float) -> int:
        return int(self.edges_s[1:-1].searchsorted(time_s, side="right"))
