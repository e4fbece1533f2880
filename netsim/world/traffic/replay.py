"""Background traffic from a measured packet trace."""

import copy
import logging
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from netsim.randomness import stream
from netsim.records import Packets
from netsim.traces.records import PacketTrace
from netsim.world.jumps import PERIOD_S
from netsim.world.link.link import Link
from netsim.world.steps import Index
from netsim.world.traffic.source import Traffic

_log = logging.getLogger(__name__)

#: A replayed user's load is its traffic in a cell of this length, over what its link can carry.
_LOAD_CELL_S = 0.25
#: A link that changes is judged by so many moments of that cell, and any other by its first minute.
_LOAD_SAMPLES = 8
_SHORTEST_LOOP_S = 0.001


def assign_sources(trace: PacketTrace, users: int) -> np.ndarray:
    """The source that each user replays, or -1 for none.

    In a run's own export each user keeps its number. Otherwise the sources go to the users in
    order: the busiest ones if there are too many, and round and round if there are too few.
    """
    if trace.exported and all(name.isdecimal() and int(name) < users for name in trace.sources):
        source = np.full(users, -1)
        source[[int(name) for name in trace.sources]] = np.arange(len(trace.sources))
        return source
    packets = np.bincount(trace.source, minlength=len(trace.sources))
    if packets.size > users:
        _log.warning(
            "traffic.trace has %d sources; only the busiest %d are replayed", packets.size, users
        )
    elif packets.size < users:
        _log.info("traffic.trace has fewer sources than users, so each is replayed by several")
    return np.resize(np.sort(np.argsort(-packets, kind="stable")[:users]), users)


class ReplayedTraffic(Traffic):
    """Each user plays one source of a trace in a loop.

    A source's first user plays it from the start, and each further one from a random point.
    """

    def __init__(
        self, trace: PacketTrace, users: int, link: Link, *, crosses_link: bool, seed: int
    ) -> None:
        self._link, self._crosses_link, self._seed = link, crosses_link, seed
        self._source = assign_sources(trace, users)
        self.sources = [trace.sources[source] if source >= 0 else "" for source in self._source]
        """The name of each user's source."""

        # One mean gap follows the last packet, so that it does not fall on the first.
        span_s = float(trace.times_s[-1])
        self.loop_s = max(span_s + span_s / max(trace.times_s.size - 1, 1), _SHORTEST_LOOP_S)
        self._offset_s = stream(seed, "trace offsets").random(users) * self.loop_s
        self._offset_s[np.unique(self._source, return_index=True)[1]] = 0

        order = np.argsort(trace.source, kind="stable")
        # Complex numbers sort by their real part first, so one exact search serves all sources.
        self._keys = trace.source[order] + 1j * trace.times_s[order]
        self._times_s, self._bits = self._keys.imag, trace.sizes_bits[order]
        self._bits_before = np.append(0, np.cumsum(self._bits))
        self._bounds = np.searchsorted(trace.source[order], np.arange(len(trace.sources) + 1))
        self._warn_of_overload()

    def over(self, link: Link) -> Self:
        """The same packets on another link."""
        other = copy.copy(self)
        other._link = link
        vars(other).pop("_capacity_bps", None)
        return other

    @property
    def packets_per_s(self) -> float:
        """The mean rate of all users together."""
        return float(np.diff(self._bounds)[self._source[self._source >= 0]].sum()) / self.loop_s

    def packets(self, period: int) -> Iterator[Packets]:
        span_s = np.array([period, period + 1]) * PERIOD_S
        for user in np.flatnonzero(self._source >= 0).tolist():
            first, count = self._extent(user)
            loop, index = np.divmod(np.arange(*self._sent_before(user, span_s)), count)
            if not index.size:
                continue
            time_s = self._times_s[first + index] + (loop * self.loop_s - self._offset_s[user])
            time_s = time_s.clip(span_s[0], math.nextafter(span_s[1], 0))
            bits = self._bits[first + index]
            lost = np.zeros(index.size, bool)
            if self._crosses_link:
                luck = stream(self._seed, "replayed packets", user, period).random(index.size)
                state = self._link.state(user, time_s)
                lost = luck < self._link.packet_loss(user, time_s, state, bits)
            yield Packets(time_s, np.full(index.size, user), bits, lost)

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        users, cell = np.broadcast_arrays(users, times_s // _LOAD_CELL_S)
        first, count = self._extent(users)
        edges_s = np.stack([cell, cell + 1]) * _LOAD_CELL_S
        loops, index = np.divmod(self._sent_before(users, edges_s), np.maximum(count, 1))
        loop_bits = self._bits_before[first + count] - self._bits_before[first]
        before, after = loops * loop_bits + self._bits_before[first + index]
        if self._link.still:
            capacity_bps = self._capacity_bps[users]
        else:
            moments = (np.arange(_LOAD_SAMPLES) + 0.5) / _LOAD_SAMPLES
            capacity_bps = _mean_rates_bps(
                self._link, users, np.add.outer(moments, cell) * _LOAD_CELL_S
            )
        return np.minimum((after - before) / (_LOAD_CELL_S * capacity_bps), 1)

    @cached_property
    def _capacity_bps(self) -> np.ndarray:
        """Each user's rate over the first minute."""
        everyone = np.arange(self._source.size)
        moments_s = np.broadcast_to(np.linspace(0, 60, 256)[:, None], (256, everyone.size))
        return _mean_rates_bps(self._link, everyone, moments_s)

    def _extent(self, users: Index) -> tuple[np.ndarray, np.ndarray]:
        """Where the packets of each user's source begin, and how many they are."""
        source = self._source[users]
        first = self._bounds[np.maximum(source, 0)]
        return first, self._bounds[source + 1] - first

    def _sent_before(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        first, count = self._extent(users)
        loops, within_s = np.divmod(times_s + self._offset_s[users], self.loop_s)
        found = self._keys.searchsorted(self._source[users] + 1j * within_s)
        return loops.astype(int) * count + found - first

    def _warn_of_overload(self) -> None:
        offered_bps = np.append(np.diff(self._bits_before[self._bounds]) / self.loop_s, 0)
        if overloaded := np.count_nonzero(offered_bps[self._source] > self._capacity_bps):
            _log.warning(
                "traffic.trace: %d users replay more than their link carries, which leaves little "
                "or nothing for their uploads; see link.bandwidth_hz",
                overloaded,
            )


def _mean_rates_bps(link: Link, users: np.ndarray, moments_s: np.ndarray) -> np.ndarray:
    """Each user's mean rate over the first axis of the moments, and never quite 0."""
    total = sum(link.rate_bps(link.state(users, times_s)) for times_s in moments_s)
    return np.maximum(total / len(moments_s), 1e-9)
