"""Processor sharing of one band, with no scheduler and no interference.

Every sender has the same share, so one clock serves them all: virtual time, the integral of that
share.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import simpy

from netsim.access.lane import Airtime
from netsim.access.slots import Slots
from netsim.access.usage import Usage
from netsim.world.world import World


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
