"""Background traffic from a measured packet trace."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from netsim.randomness import stream
from netsim.records import Packets
from netsim.traces.records import PacketTrace
from netsim.world.jumps import PERIOD_S
from netsim.world.link import Link

_log = logging.getLogger(__name__)

#: A replayed user's load is its traffic in a cell of this length, over what its link can carry.
_LOAD_CELL_S = 0.25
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


class ReplayedTraffic:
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
        self._times_s, self._bits = trace.times_s[order], trace.sizes_bits[order]
        self._bits_before = np.append(0, np.cumsum(self._bits))
        self._bounds = np.searchsorted(trace.source[order], np.arange(len(trace.sources) + 1))
        self._capacity_bps = _mean_rates_bps(link, users)
        self._warn_of_overload()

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
                lost = luck < self._link.loss(self._link.state(user, time_s), bits)
            yield Packets(time_s, np.full(index.size, user), bits, lost)

    def load(self, user: int, times_s: np.ndarray) -> np.ndarray:
        if self._source[user] < 0:
            return np.zeros(times_s.shape)
        first, count = self._extent(user)
        cell_edges_s = (times_s // _LOAD_CELL_S + np.array([[0], [1]])) * _LOAD_CELL_S
        loops, index = np.divmod(self._sent_before(user, cell_edges_s), count)
        loop_bits = self._bits_before[first + count] - self._bits_before[first]
        before, after = loops * loop_bits + self._bits_before[first + index]
        return np.minimum((after - before) / (_LOAD_CELL_S * self._capacity_bps[user]), 1)

    def _extent(self, user: int) -> tuple[int, int]:
        """Where the packets of the user's source begin, and how many they are."""
        first, end = self._bounds[self._source[user] : self._source[user] + 2]
        return first, end - first

    def _sent_before(self, user: int, times_s: np.ndarray) -> np.ndarray:
        first, count = self._extent(user)
        loops, within_s = np.divmod(times_s + self._offset_s[user], self.loop_s)
        return loops.astype(int) * count + self._times_s[first : first + count].searchsorted(
            within_s
        )

    def _warn_of_overload(self) -> None:
        offered_bps = np.append(np.diff(self._bits_before[self._bounds]) / self.loop_s, 0)
        if overloaded := np.count_nonzero(offered_bps[self._source] > self._capacity_bps):
            _log.warning(
                "traffic.trace: %d users replay more than their link carries, which leaves little "
                "or nothing for their uploads; see link.bandwidth_hz",
                overloaded,
            )


def _mean_rates_bps(link: Link, users: int) -> np.ndarray:
    """Each user's rate over the first minute, and never quite 0."""
    everyone, moments_s = np.arange(users), np.linspace(0, 60, 256)
    total = sum(link.rate_bps(link.state(everyone, np.full(users, time_s))) for time_s in moments_s)
    return np.maximum(total / moments_s.size, 1e-9)
