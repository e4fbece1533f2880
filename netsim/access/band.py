"""Processor sharing of one band, with no scheduler and no interference.

Every sender has the same share, so one clock serves them all: virtual time, the integral of that
share. A sender sleeps until the soonest virtual time at which it could be done, and then works out
how far it really got. So one who comes or goes wakes nobody, and the times are still exact.
"""

import heapq
import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import simpy

from netsim.access.lane import Airtime, Departures, Settle
from netsim.access.usage import Usage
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


class Band:
    """Equal shares, up to a client's own bandwidth.

    A client keeps its power per hertz, so its rate scales with its share and its SNR stays.
    """

    def __init__(self, env: simpy.Environment, world: World, usage: Usage | None = None) -> None:
        self._env, self._link, self._usage = env, world.settings.link, usage
        self._senders = 0
        self.share = 1.0
        """The part of its own bandwidth that each sender has now."""
        self._changes = np.array([[env.now], [0.0], [1.0]])  # Time, virtual time and new share.
        self._changed = 1
        self._last = (env.now, 0.0)
        self._sleepers: list[tuple[float, int, simpy.Event]] = []
        self._order = itertools.count()
        self._alarm: simpy.Event | None = None

    @contextmanager
    def occupied(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def was_crowded(self, since_s: float) -> bool:
        """Whether the share has been below 1 at any moment from `since_s` on."""
        return self.share < 1 or (self._changed > 1 and self._last[0] > since_s)

    @property
    def virtual_now_s(self) -> float:
        return self._last[1] + (self._env.now - self._last[0]) * self.share

    def virtual_s(self, times_s: np.ndarray) -> np.ndarray:
        """The virtual time of moments that have passed."""
        if self._changed == 1:
            return times_s - self._last[0]
        time_s, virtual_s, share = self._change_before(0, times_s)
        return virtual_s + (times_s - time_s) * share

    def moments_of(self, virtual_times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The real time and the share at virtual times that have passed."""
        time_s, virtual_s, share = self._change_before(1, virtual_times_s)
        return time_s + (virtual_times_s - virtual_s) / share, share

    def reaches(self, virtual_s: float) -> simpy.Event:
        """The event of virtual time getting there."""
        event = self._env.event()
        heapq.heappush(self._sleepers, (virtual_s, next(self._order), event))
        if self._sleepers[0][2] is event:
            self._set_alarm()
        return event

    def measure(self, airtime: Airtime, slots: Slots, from_s: float, to_s: float) -> None:
        """Add to a sender's airtime what it spent in these slots between two past moments."""
        times_s = np.minimum(np.maximum(slots.edges_s, from_s), to_s)
        virtual_s = self.virtual_s(times_s)
        spans_s = (times_s[1:] - times_s[:-1]) * slots.on_air
        airtime.seconds += math.fsum(spans_s.tolist())
        airtime.share_s += math.fsum(((virtual_s[1:] - virtual_s[:-1]) * slots.on_air).tolist())
        airtime.sinr_db_s += math.fsum((spans_s * slots.snr_db).tolist())

    def _change_before(self, row: int, values: np.ndarray) -> np.ndarray:
        return self._changes[:, self._changes[row, 1 : self._changed].searchsorted(values)]

    def _count(self, change: int) -> None:
        self._senders += change
        share = min(1.0, self._link.seats / max(self._senders, 1))
        if self._usage:
            used_hz = self._senders * share * self._link.bandwidth_hz
            self._usage.note(self._env.now, self._senders, used_hz, 0.0)
        if share == self.share:
            return
        self._last, self.share = (self._env.now, self.virtual_now_s), share
        if self._changed == self._changes.shape[1]:
            self._changes = np.tile(self._changes, 2)
        self._changes[:, self._changed] = *self._last, share
        self._changed += 1
        self._set_alarm()

    def _set_alarm(self) -> None:
        if self._sleepers:
            delay_s = (self._sleepers[0][0] - self.virtual_now_s) / self.share
            self._alarm = self._env.timeout(max(delay_s, 0))
            self._alarm.callbacks.append(self._wake_first)

    def _wake_first(self, alarm: simpy.Event) -> None:
        if alarm is self._alarm:
            heapq.heappop(self._sleepers)[2].succeed()
            self._set_alarm()


def read_slots(world: World, users: Index, starts_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The link's state in the slots that start then, and the rate that the background leaves."""
    middles_s = starts_s + world.settings.link.slot_s / 2
    state = world.link.state(users, middles_s)
    free_bps = world.link.rate_bps(state) * (1 - world.traffic.load(users, middles_s))
    return state, np.maximum(free_bps, STALLED_BPS)


class _Stretch:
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


class BandLane:
    """One sender on a `Band`. Its airtime is kept only if it is `measured`."""

    def __init__(
        self, env: simpy.Environment, world: World, band: Band, user: int, *, measured: bool
    ) -> None:
        self._env, self._world, self._band, self._user = env, world, band, user
        self._measured, self._airtime = measured, Airtime()
        self._stretch: _Stretch | None = None

    def carry(self, to_go: np.ndarray, settle: Settle) -> Generator[simpy.Event, None, None]:
        with self._band.occupied():
            while to_go.size:
                stretch, since_s = self._current_stretch(), self._env.now
                try:
                    done = yield from self._wait(stretch, to_go[-1])
                except simpy.Interrupt:
                    self._settle(stretch, since_s, to_go, False, settle)
                    raise
                to_go = self._settle(stretch, since_s, to_go, done, settle)
                if not done:
                    self._stretch = _Stretch(self._world, self._user, stretch.end_slot)

    def airtime(self) -> Airtime:
        return self._airtime

    def close(self) -> None:
        self._stretch = None

    def _current_stretch(self) -> _Stretch:
        if self._stretch is None or self._env.now > self._stretch.end_s:
            slot = int(self._env.now / self._world.settings.link.slot_s)
            self._stretch = _Stretch(self._world, self._user, slot)
        return self._stretch

    def _wait(self, stretch: _Stretch, bits: float) -> Generator[simpy.Event, None, bool]:
        """Sleep until the bits have left or the stretch is over, and tell if they have left."""
        env, band, since_s, left = self._env, self._band, self._env.now, bits
        while True:
            from_s, virtual_s, share = env.now, band.virtual_now_s, band.share
            origin = stretch.bits_by(from_s)
            fits = origin + left <= stretch.capacity_bits
            soonest_s = float(stretch.moments_of(origin + left)[1]) if fits else stretch.end_s
            yield env.timeout(max(soonest_s - from_s, 0))  # As with the full share.
            if not fits or not band.was_crowded(since_s):
                return fits

            # The slot in which it would be done, had the share lasted.
            slot = stretch.slot_of(from_s)
            last = max(int(stretch.moments_of(origin + left / share)[0]), slot)
            if (limit_s := float(stretch.edges_s[last + 1])) > env.now:
                goal = band.reaches(virtual_s + left / stretch.free_bps[slot : last + 1].max())
                yield goal | env.timeout(limit_s - env.now)
                if goal.triggered and last == slot:  # The rate was constant, so that was exact.
                    return True
            left = bits - self._course(stretch, since_s)[2][-1]
            if left <= 0 or env.now >= stretch.end_s:
                return left <= 0

    def _course(self, stretch: _Stretch, since_s: float) -> tuple[int, np.ndarray, np.ndarray]:
        """The slot of `since_s`, and the virtual time and the bits at each slot's edge to now."""
        first, last = stretch.slot_of(since_s), stretch.slot_of(self._env.now)
        times_s = stretch.edges_s[first : last + 2].copy()
        times_s[0], times_s[-1] = since_s, self._env.now
        virtual_s, bits = self._band.virtual_s(times_s), np.zeros(times_s.size)
        per_slot = (virtual_s[1:] - virtual_s[:-1]) * stretch.free_bps[first : last + 1]
        per_slot.cumsum(out=bits[1:])
        return first, virtual_s, bits

    def _settle(
        self, stretch: _Stretch, since_s: float, to_go: np.ndarray, done: bool, settle: Settle
    ) -> np.ndarray:
        """Report the packets that left since `since_s`, and give the bits until the others have."""
        share: np.ndarray | float = 1.0
        if self._band.was_crowded(since_s):
            first, virtual_s, bits = self._course(stretch, since_s)
            carried = bits[-1]
            gone = to_go if done else to_go[to_go <= carried]
            piece = bits[1:-1].searchsorted(gone)
            slot = first + piece
            ends_s = virtual_s[piece] + (gone - bits[piece]) / stretch.free_bps[slot]
            time_s, share = self._band.moments_of(ends_s)
        else:
            origin, reached = stretch.bits_by(since_s), stretch.bits_by(self._env.now)
            marks, carried = origin + to_go, reached - origin
            slot, time_s = stretch.moments_of(marks if done else marks[marks <= reached])
        if slot.size:
            settle(Departures(time_s, stretch.state.take(slot, axis=-1), share))
        if self._measured:
            self._measure(stretch, since_s)
        return to_go[slot.size :] - carried

    def _measure(self, stretch: _Stretch, since_s: float) -> None:
        slots = slice(stretch.slot_of(since_s), stretch.slot_of(self._env.now) + 1)
        edges_s = stretch.edges_s[slots.start : slots.stop + 1]
        snr_db = self._world.link.snr_db(stretch.state[..., slots])
        course = Slots(edges_s, stretch.free_bps[slots] > STALLED_BPS, snr_db)
        self._band.measure(self._airtime, course, since_s, self._env.now)
