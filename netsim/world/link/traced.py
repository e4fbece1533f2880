"""Measured throughputs in place of the simulated link."""

import copy
import logging
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from netsim.randomness import stream
from netsim.traces.records import LinkTrace
from netsim.world.link.link import Link, Moment, Scale, Sounding
from netsim.world.steps import Index

_log = logging.getLogger(__name__)


class _Loop:
    """One trace, played again and again."""

    def __init__(self, trace: LinkTrace) -> None:
        self.edges_s = trace.edges_s
        self._bits = np.append(0, np.cumsum(trace.rate_bps * np.diff(trace.edges_s)))
        self.overall_bps = self._bits[-1] / self.edges_s[-1]

    def mean_bps(self, starts_s: np.ndarray, span_s: Moment) -> np.ndarray:
        return np.maximum(self._bits_by(starts_s + span_s) - self._bits_by(starts_s), 0) / span_s

    def _bits_by(self, times_s: np.ndarray) -> np.ndarray:
        loops, within_s = np.divmod(times_s, self.edges_s[-1])
        return loops * self._bits[-1] + np.interp(within_s, self.edges_s, self._bits)


class TracedLink(Link):
    """Measured throughputs, looped. The state is the mean rate in the slot around the moment.

    The traces go to the users in order. A trace's first user starts at its beginning, and each
    further one at a random point of it. A throughput is what got through, so nothing more is lost.
    """

    still, usable_snr = True, (0.0, math.inf)

    def __init__(self, traces: Sequence[LinkTrace], users: int, slot_s: float, seed: int) -> None:
        if len(traces) > users:
            _log.warning("link.trace has %d links; the first %d are used", len(traces), users)
        self._loops, self._slot_s = [_Loop(trace) for trace in traces[:users]], slot_s
        self._loop, self._factor = np.arange(users) % len(traces), np.ones(users)
        length_s = np.array([loop.edges_s[-1] for loop in self._loops])[self._loop]
        self._offset_s = stream(seed, "link trace").random(users) * length_s
        self._offset_s[: len(traces)] = 0

    def at_median(self, chosen: np.ndarray | None) -> Self:
        """These links, with those of the chosen users scaled to the median user's mean rate."""
        link = copy.copy(self)
        if chosen is not None:
            overall_bps = np.array([loop.overall_bps for loop in self._loops])[self._loop]
            link._factor = np.where(chosen, np.median(overall_bps) / overall_bps, 1)
        return link

    def sound(self, users: Index, times_s: np.ndarray) -> Sounding:
        starts_s = times_s + self._offset_s[users] - self._slot_s / 2
        return (self._mean_bps(users, starts_s, self._slot_s),)

    def state_of(
        self, sounding: Sounding, scale: Scale = 1.0, estimated_scale: Scale | None = None
    ) -> np.ndarray:
        return sounding[0]

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        return state

    def snr_db(self, state: np.ndarray) -> np.ndarray:
        return np.full(state.shape, np.nan)

    def loss(self, state: np.ndarray, bits: Index) -> np.ndarray:
        return np.zeros(state.shape)

    def goodput_bps(self, users: np.ndarray, time_s: Moment, scale: Scale = 1.0) -> np.ndarray:
        span_s = np.clip(time_s, self._slot_s, 1.0)
        return self._mean_bps(users, time_s + self._offset_s[users] - span_s, span_s)

    def peak_rate_bps(self) -> np.ndarray:
        # The best slot either starts or ends where the rate changes.
        peaks = [
            loop.mean_bps(np.append(loop.edges_s, loop.edges_s - self._slot_s), self._slot_s).max()
            for loop in self._loops
        ]
        return np.array(peaks)[self._loop] * self._factor

    def _mean_bps(self, users: Index, starts_s: np.ndarray, span_s: Moment) -> np.ndarray:
        if len(self._loops) == 1:
            return self._loops[0].mean_bps(starts_s, span_s)
        loop, mean_bps = (
            np.broadcast_to(self._loop[users], starts_s.shape),
            np.empty(starts_s.shape),
        )
        for number in np.unique(self._loop[users]):
            own = loop == number
            own_span_s = span_s[own] if isinstance(span_s, np.ndarray) else span_s
            mean_bps[own] = self._loops[number].mean_bps(starts_s[own], own_span_s)
        return mean_bps * self._factor[users]
