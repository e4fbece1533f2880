"""The uploads of `upload.py` for many users on bands of their own, settled ahead of the clock."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.access.band import Band
from netsim.access.lane import Airtime
from netsim.access.own_band import OwnBands
from netsim.access.slots import Slots
from netsim.clock.upload import slices_of
from netsim.records import Outcome
from netsim.world.world import World


class _Leg(NamedTuple):
    """Packets that one user sent back to back within one stretch of slots."""

    since_s: float
    until_s: float
    packets_lost: int
    bits: int
    time_s: np.ndarray
    lost: np.ndarray
    slots: Slots | None


@lru_cache(maxsize=32)
def _to_go(bits: int, packet_bits: int) -> np.ndarray:
    """The bits until each packet of a message has left."""
    return np.minimum(np.arange(packet_bits, bits + packet_bits, packet_bits, dtype=float), bits)


class Uploads:
    """Only a message's last packet is short, so those that were lost make a message of their bits.

    Arrays hold one value a row. The airtime is kept only if there is a `band` to measure it.
    """

    def __init__(
        self,
        world: World,
        users: np.ndarray,
        bits: list[int],
        rngs: list[np.random.Generator],
        due_s: float,
        band: Band | None,
    ) -> None:
        self._world, self._link, self._users, self._rngs = world, world.settings.link, users, rngs
        self._lanes, self._band = OwnBands(world, users, due_s), band
        self._bits = np.array(bits, int)  # Of the message that each is sending now.
        self._to_go = [_to_go(own, self._link.packet_bits) for own in bits]
        self._lost_bits, self._retries = np.zeros((2, users.size), int)
        self._legs: list[list[_Leg]] = [[] for _ in bits]
        self.next_s = np.full(users.size, np.inf)
        """When each sends next; infinite until its start is set here, and once it is over."""
        self.end_s = np.full(users.size, np.inf)

    def advance(self, until_s: float) -> np.ndarray:
        """Settle all that begins before `until_s`, and give the rows whose end that shows."""
        was_open = self.end_s == np.inf
        while (rows := np.flatnonzero(self.next_s < until_s)).size:
            is_done = self._bits[rows] == 0
            if not is_done.all():
                is_done[~is_done] = self._send(rows[~is_done])
            if is_done.any():
                self._answer(rows[is_done])
        self._lanes.forget()
        return np.flatnonzero(was_open & (self.end_s < np.inf))

    def outcomes(self, rows: np.ndarray) -> list[Outcome]:
        """Of uploads that have come to their end."""
        lost_bits = self._lost_bits[rows]
        failure, failed = Outcome.RETRY_LIMIT, lost_bits > 0
        if self._link.delivery == "best_effort":
            failure, failed = Outcome.ALL_LOST, failed & (lost_bits == self._bits[rows])
        return [failure if has_failed else Outcome.DELIVERED for has_failed in failed.tolist()]

    def erased(self, row: int) -> tuple[tuple[float, float], ...]:
        """Of an upload that has come to its end."""
        if self._link.delivery != "best_effort" or not self._lost_bits[row]:
            return ()
        lost = np.concatenate([leg.lost for leg in self._legs[row]])
        return slices_of(lost, int(self._bits[row]), self._link.packet_bits)

    def counts(self, row: int, time_s: float) -> tuple[int, int, int]:
        """The packets sent, the packets lost and the bits sent by a time."""
        sent = lost = bits = 0
        for leg in self._legs[row]:
            if leg.until_s <= time_s:
                sent, lost, bits = sent + leg.lost.size, lost + leg.packets_lost, bits + leg.bits
            elif leg.since_s < time_s:
                count = int(leg.time_s.searchsorted(time_s, side="right"))
                sent, lost = sent + count, lost + int(np.count_nonzero(leg.lost[:count]))
                bits += min(count * self._link.packet_bits, leg.bits)
        return sent, lost, bits

    def airtime(self, row: int, time_s: float) -> Airtime:
        """Up to a time."""
        airtime = Airtime()
        for leg in self._legs[row]:
            if self._band and leg.slots and leg.since_s < time_s:
                self._band.measure(airtime, leg.slots, leg.since_s, min(leg.until_s, time_s))
        return airtime

    def stop_sending(self) -> None:
        """Free what only sending needs."""
        self.next_s[:] = np.inf
        self._rngs, self._to_go = [], []

    def close(self) -> None:
        """Free also what was sent."""
        self.stop_sending()
        self._legs = []

    def _send(self, rows: np.ndarray) -> np.ndarray:
        """Play the next leg of each, and tell whether its message has left."""
        since_s, packet_bits = self.next_s[rows], self._link.packet_bits
        counts, is_done, until_s, time_s, state = self._lanes.carry(rows, since_s, self._to_go)
        ends = counts.cumsum()
        starts, sizes = ends - counts, np.full(time_s.size, packet_bits)
        missing = -self._bits[rows] % packet_bits * is_done  # What the last packet lacks.
        sizes[ends[is_done] - 1] -= missing[is_done]

        lost = np.zeros(0, bool)
        if sizes.size:
            chance = self._world.link.packet_loss(
                self._users[rows].repeat(counts), time_s, state, sizes
            )
            pairs = zip(rows.tolist(), counts.tolist(), strict=True)
            lost = np.concatenate([self._rngs[row].random(count) for row, count in pairs]) < chance
        which = np.flatnonzero(lost)
        sender = ends.searchsorted(which, side="right")
        self._lost_bits[rows] += np.bincount(sender, sizes[which], rows.size).astype(int)

        slots = self._lanes.slots(rows, since_s, until_s) if self._band else [None] * rows.size
        losses, bits = np.bincount(sender, minlength=rows.size), counts * packet_bits - missing
        columns = (
            column.tolist() for column in (rows, starts, ends, since_s, until_s, losses, bits)
        )
        for own, row, start, end, *facts in zip(slots, *columns, strict=True):
            self._legs[row].append(_Leg._make((*facts, time_s[start:end], lost[start:end], own)))
        self._lanes.turn(rows[~is_done])
        self.next_s[rows] = until_s
        return is_done

    def _answer(self, rows: np.ndarray) -> None:
        """The messages arrive, and the HAPS lists what is missing."""
        self.next_s[rows] += self._delay_s(rows)
        retries = 0 if self._link.delivery == "best_effort" else self._link.max_retries
        goes_on = (self._lost_bits[rows] > 0) & (self._retries[rows] < retries)
        over, again = rows[~goes_on], rows[goes_on]
        self.end_s[over], self.next_s[over] = self.next_s[over], np.inf
        if again.size:
            self.next_s[again] += self._delay_s(again)
            self._bits[again], self._lost_bits[again] = self._lost_bits[again], 0
            self._retries[again] += 1
            for row, bits in zip(again.tolist(), self._bits[again].tolist(), strict=True):
                self._to_go[row] = _to_go(bits, self._link.packet_bits)

    def _delay_s(self, rows: np.ndarray) -> np.ndarray:
        channel, users = self._world.channel, self._users[rows]
        if channel.still:
            return channel.delay_s[users]
        return channel.delay_at(users, self.next_s[rows])
