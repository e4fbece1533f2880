"""The uplink spectrum that uploading clients share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import simpy

from netsim.world.link import LinkSettings


class Band:
    """Processor sharing, up to a client's own bandwidth.

    A client keeps its power per hertz, so its rate scales with its share and its SNR stays.
    """

    def __init__(self, env: simpy.Environment, settings: LinkSettings) -> None:
        self._env, self._senders = env, 0
        self._seats = settings.seats
        self._changed = env.event()

    @property
    def share(self) -> float:
        """The part of its own bandwidth that each sender has now."""
        return min(1.0, self._seats / max(self._senders, 1))

    def or_change(self, event: simpy.Event) -> simpy.Event:
        """`event`, cut short by any change of the share."""
        return event if math.isinf(self._seats) else event | self._changed

    @contextmanager
    def occupied(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        before = self.share
        self._senders += change
        if self.share != before:
            self._changed.succeed()
            self._changed = self._env.event()
