"""Many senders, each on a band of its own, as arrays. The times are those of a `BandLane`."""

from typing import NamedTuple

import numpy as np

from netsim.access.slots import SLOTS_PER_STRETCH, STALLED_BPS, Slots, read_slots
from netsim.world.world import World

#: A reading costs as much as about so many slots more, so few senders read further ahead.
_SLOTS_PER_READING = 8192


class Carried(NamedTuple):
    """How far each sender got in its stretch, and the packets that left, sender by sender."""

    counts: np.ndarray
    is_done: np.ndarray
    until_s: np.ndarray
    time_s: np.ndarray
    state: np.ndarray


class OwnBands:
    """A table with a row a sender and a column a slot of its stretch, read only as far as needed.

    Nothing is carried much beyond `due_s`.
    """

    def __init__(self, world: World, users: np.ndarray, due_s: float) -> None:
        self._world, self._users, self._due_s = world, users, due_s
        self._slot_s = world.settings.link.slot_s
        self._block = SLOTS_PER_STRETCH
        while self._block > 64 and self._block * users.size > _SLOTS_PER_READING:
            self._block //= 2
        self._first = np.full(users.size, -2 * SLOTS_PER_STRETCH)
        self.forget()

    def forget(self) -> None:
        """Free the table. What is needed of it again is read again."""
        self._known = np.zeros(self._users.size, int)
        self._bits = self._free_bps = self._state = np.empty(0)

    def carry(self, rows: np.ndarray, since_s: np.ndarray, to_go: list[np.ndarray]) -> Carried:
        """Send packets until they have left or the stretch is over.

        `to_go` holds for every row the bits until each packet has left, and is brought up to date.
        """
        origin, is_done = self._read(rows, since_s, [to_go[row][-1] for row in rows.tolist()])
        known, first = self._known[rows], self._first[rows]
        until_s = since_s + np.maximum((first + known) * self._slot_s - since_s, 0)
        reached = np.full(rows.size, np.inf)
        if not is_done.all():
            reached[~is_done] = self._bits_by(rows[~is_done], until_s[~is_done])

        marks, slots = [], []
        columns = rows.tolist(), origin.tolist(), reached.tolist(), known.tolist()
        for row, start, end, edges in zip(*columns, strict=True):
            own = start + to_go[row]
            if end < np.inf:
                own = own[own <= end]
                to_go[row] = to_go[row][own.size :] - (end - start)
            marks.append(own)
            slots.append(self._bits[row, 1:edges].searchsorted(own))
        counts, slot = np.array([own.size for own in marks]), np.concatenate(slots)
        cell = (rows * (SLOTS_PER_STRETCH + 1)).repeat(counts) + slot
        within_s = (np.concatenate(marks) - self._bits.take(cell)) / self._free_bps.take(cell)
        time_s = (first.repeat(counts) + slot) * self._slot_s + within_s
        last_s = time_s[counts.cumsum()[is_done] - 1]
        until_s[is_done] = since_s[is_done] + np.maximum(last_s - since_s[is_done], 0)
        state = self._state.reshape(*self._state.shape[:-2], -1).take(cell, axis=-1)
        return Carried(counts, is_done, until_s, time_s, state)

    def slots(self, rows: np.ndarray, from_s: np.ndarray, to_s: np.ndarray) -> list[Slots]:
        """How the links stood while they last carried."""
        found, snr_db = [], self._world.link.snr_db
        starts, ends = self._slot_of(rows, from_s), self._slot_of(rows, to_s) + 1
        ends = np.minimum(ends, self._known[rows])
        columns = rows.tolist(), self._first[rows].tolist(), starts.tolist(), ends.tolist()
        for row, first, start, end in zip(*columns, strict=True):
            edges_s = np.arange(first + start, first + end + 1) * self._slot_s
            on_air = self._free_bps[row, start:end] > STALLED_BPS
            found.append(Slots(edges_s, on_air, snr_db(self._state[..., row, start:end].copy())))
        return found

    def turn(self, rows: np.ndarray) -> None:
        """Go on to the next stretch."""
        self._first[rows] += SLOTS_PER_STRETCH
        self._known[rows] = 0

    def _read(
        self, rows: np.ndarray, since_s: np.ndarray, bits: list[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """What each stretch has carried by `since_s`, and whether it has room for the bits."""
        is_past = since_s > (self._first[rows] + SLOTS_PER_STRETCH) * self._slot_s
        self._first[rows[is_past]] = since_s[is_past] / self._slot_s
        self._known[rows[is_past]] = 0
        slot = self._slot_of(rows, since_s)
        while (short := self._known[rows] <= slot).any():
            self._read_block(rows[short])
        origin = self._bits_by(rows, since_s)
        goal = origin + bits
        while True:
            known = self._known[rows]
            fits = goal <= self._bits[rows, known]
            matters = (self._first[rows] + known - 1) * self._slot_s < self._due_s
            if not (short := ~fits & matters & (known < SLOTS_PER_STRETCH)).any():
                return origin, fits
            self._read_block(rows[short])

    def _read_block(self, rows: np.ndarray) -> None:
        known = self._known[rows]
        slots = (self._first[rows] + known)[:, None] + np.arange(self._block)
        state, free_bps = read_slots(self._world, self._users[rows, None], slots * self._slot_s)
        if not self._bits.size:
            shape = self._users.size, SLOTS_PER_STRETCH + 1
            self._bits, self._free_bps = np.empty(shape), np.empty(shape)
            self._state = np.empty((*state.shape[:-2], *shape), state.dtype)
            self._bits[:, 0] = 0
        bits = free_bps * self._slot_s
        bits[:, 0] += self._bits[rows, known]
        bits.cumsum(axis=1, out=bits)
        for start in set(known.tolist()):
            these, end = known == start, start + self._block
            self._bits[rows[these], start + 1 : end + 1] = bits[these]
            self._free_bps[rows[these], start:end] = free_bps[these]
            self._state[..., rows[these], start:end] = state[..., these, :]
        self._known[rows] += self._block

    def _slot_of(self, rows: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        slot = (times_s / self._slot_s).astype(int)
        slot += (slot + 1) * self._slot_s <= times_s  # The division may have rounded either way.
        slot -= slot * self._slot_s > times_s
        return np.minimum(np.maximum(slot - self._first[rows], 0), SLOTS_PER_STRETCH - 1)

    def _bits_by(self, rows: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        slot = np.minimum(self._slot_of(rows, times_s), self._known[rows] - 1)
        edge = self._first[rows] + slot
        from_s, to_s = edge * self._slot_s, (edge + 1) * self._slot_s
        before, after = self._bits[rows, slot], self._bits[rows, slot + 1]
        within = (after - before) / (to_s - from_s) * np.maximum(times_s - from_s, 0) + before
        return np.where(times_s < to_s, within, after)
