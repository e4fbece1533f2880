"""One sender's packets on a band under processor sharing.

A sender sleeps until the soonest virtual time at which it could be done, and then works out how far
it really got. So one who comes or goes wakes nobody, and the times are still exact.
"""

from collections.abc import Generator

import numpy as np
import simpy

from netsim.access.band import Band
from netsim.access.lane import Airtime, Departures, Settle
from netsim.access.slots import STALLED_BPS, Slots, Stretch
from netsim.world.world import World


class BandLane:
    """One sender on a `Band`. Its airtime is kept only if it is `measured`."""

    def __init__(
        self, env: simpy.Environment, world: World, band: Band, user: int, *, measured: bool
    ) -> None:
        self._env, self._world, self._band, self._user = env, world, band, user
        self._measured, self._airtime = measured, Airtime()
        self._stretch: Stretch | None = None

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
                    self._stretch = Stretch(self._world, self._user, stretch.end_slot)

    def airtime(self) -> Airtime:
        return self._airtime

    def close(self) -> None:
        self._stretch = None

    def _current_stretch(self) -> Stretch:
        if self._stretch is None or self._env.now > self._stretch.end_s:
            slot = int(self._env.now / self._world.settings.link.slot_s)
            self._stretch = Stretch(self._world, self._user, slot)
        return self._stretch

    def _wait(self, stretch: Stretch, bits: float) -> Generator[simpy.Event, None, bool]:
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

    def _course(self, stretch: Stretch, since_s: float) -> tuple[int, np.ndarray, np.ndarray]:
        """The slot of `since_s`, and the virtual time and the bits at each slot's edge to now."""
        first, last = stretch.slot_of(since_s), stretch.slot_of(self._env.now)
        times_s = stretch.edges_s[first : last + 2].copy()
        times_s[0], times_s[-1] = since_s, self._env.now
        virtual_s, bits = self._band.virtual_s(times_s), np.zeros(times_s.size)
        per_slot = (virtual_s[1:] - virtual_s[:-1]) * stretch.free_bps[first : last + 1]
        per_slot.cumsum(out=bits[1:])
        return first, virtual_s, bits

    def _settle(
        self, stretch: Stretch, since_s: float, to_go: np.ndarray, done: bool, settle: Settle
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

    def _measure(self, stretch: Stretch, since_s: float) -> None:
        slots = slice(stretch.slot_of(since_s), stretch.slot_of(self._env.now) + 1)
        edges_s = stretch.edges_s[slots.start : slots.stop + 1]
        snr_db = self._world.link.snr_db(stretch.state[..., slots])
        course = Slots(edges_s, stretch.free_bps[slots] > STALLED_BPS, snr_db)
        self._band.measure(self._airtime, course, since_s, self._env.now)
