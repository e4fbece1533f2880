"""Background traffic as a Cox process."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from netsim.randomness import stream
from netsim.records import Packets
from netsim.world.jumps import Jumps
from netsim.world.link.link import Link
from netsim.world.population import Population
from netsim.world.steps import Index
from netsim.world.traffic.settings import TrafficSettings

#: Packets drawn at a time: enough to hide NumPy's overhead, few enough to stay in the CPU's cache.
BATCH = 2**14


class CoxTraffic:
    """Poisson arrivals of the random intensity u(t) R(t) / L(t), each lost by its own chance."""

    def __init__(self, settings: TrafficSettings, users: Population, link: Link, seed: int) -> None:
        self._settings, self._users, self._seed = settings, users, seed
        self._states = Jumps(seed, "load", len(users), settings.holding_s, self._draw_states)
        self._use(link)

    def over(self, link: Link) -> Self:
        """The same loads and sizes on another link."""
        other = copy.copy(self)
        other._use(link)
        return other

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self._states.at(users, times_s)[0]

    def packets(self, period: int) -> Iterator[Packets]:
        # Thinning: draw arrivals at the peak rate, and keep each with probability R(t) / peak.
        # Where R is seen above the peak, a further layer draws the arrivals that this missed.
        rng, link = stream(self._seed, "packets", period), self._link
        pieces = self._states.pieces(period)
        load, size_bits = pieces.value
        length_s = pieces.end_s - pieces.start_s
        floor_bps, peak_bps = np.zeros(self._peak_bps.size), self._peak_bps
        while (peak_bps > floor_bps).any():
            layer_bps, next_peak_bps = (peak_bps - floor_bps)[pieces.row], peak_bps.copy()
            for piece in _in_batches(rng.poisson(load * layer_bps * length_s / size_bits)):
                when, thinning, luck = rng.random((3, piece.size))
                user, time_s = pieces.row[piece], pieces.start_s[piece] + when * length_s[piece]
                state = link.state(user, time_s)
                above_bps, depth_bps = link.rate_bps(state) - floor_bps[user], layer_bps[piece]
                if (over := np.flatnonzero(above_bps > 1.0001 * depth_bps)).size:
                    seen_bps = above_bps[over] + floor_bps[user[over]]
                    np.maximum.at(next_peak_bps, user[over], 1.25 * seen_bps)
                kept = np.flatnonzero(thinning * depth_bps < above_bps)
                user, time_s, bits = user[kept], time_s[kept], size_bits[piece[kept]]
                lost = luck[kept] < link.packet_loss(user, time_s, state[..., kept], bits)
                yield Packets(time_s, user, bits.astype(np.int64), lost)
            floor_bps, peak_bps = peak_bps, next_peak_bps

    def _use(self, link: Link) -> None:
        self._link = link.for_packets(self._settings.large_size_bits)
        self._peak_bps = link.peak_rate_bps()

    def _draw_states(self, rng: np.random.Generator, users: np.ndarray) -> np.ndarray:
        """A load and a packet size for each entry of `users`."""
        spread = self._settings.size_sigma * rng.standard_normal(users.size)
        size_bits = np.maximum(np.rint(self._settings.size_median_bits * np.exp(spread)), 1)
        load, variability = self._users.intensity[users], self._users.variability[users]
        varies = (load > 0) & (variability > 0)
        mean = load[varies]
        concentration = (1 - mean) / (mean * variability[varies]) - 1
        load[varies] = rng.beta(mean * concentration, (1 - mean) * concentration)
        return np.stack([load, size_bits])


def _in_batches(counts: np.ndarray) -> Iterator[np.ndarray]:
    """`np.repeat(np.arange(len(counts)), counts)`, a batch at a time."""
    ends = np.cumsum(counts)
    for start in range(0, int(ends[-1]), BATCH):
        stop = min(start + BATCH, int(ends[-1]))
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        within = np.diff(np.minimum(ends[first : last + 1], stop), prepend=start)
        yield np.repeat(np.arange(first, last + 1), within)
