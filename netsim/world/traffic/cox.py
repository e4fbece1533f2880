"""Background traffic as a Cox process."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from netsim.randomness import stream
from netsim.records import Packets
from netsim.world import compiled
from netsim.world.channel.quick import SteadyFading
from netsim.world.jumps import PERIOD_S, Jumps, Pieces
from netsim.world.link.link import Link
from netsim.world.link.shannon import ShannonLink
from netsim.world.population import Population
from netsim.world.steps import Index
from netsim.world.traffic.settings import TrafficSettings
from netsim.world.traffic.sieve import Sieve, Sifting
from netsim.world.traffic.source import Counts, Traffic

#: Packets drawn at a time: enough to hide NumPy's overhead, few enough to stay in the CPU's cache.
#: It is part of what a seed means.
BATCH = 2**14
#: What the sieve saves on each arrival.
_SAVING_S = 7e-8


class CoxTraffic(Traffic):
    """Poisson arrivals of the random intensity u(t) R(t) / L(t), each lost by its own chance."""

    _ahead: dict[tuple[int, float], Sifting]

    def __init__(
        self,
        settings: TrafficSettings,
        users: Population,
        link: Link,
        seed: int,
        fading: SteadyFading | None = None,
        threads: int = 1,
    ) -> None:
        """With the `fading` of the link's channel, `counts` may be quicker and use `threads`."""
        self._settings, self._users, self._seed, self._threads = settings, users, seed, threads
        self._states = Jumps(seed, "load", len(users), settings.holding_s, self._draw_states)
        self._use(link, fading)

    def over(self, link: Link, fading: SteadyFading | None = None) -> Self:
        """The same loads and sizes on another link."""
        other = copy.copy(self)
        other._use(link, fading)
        return other

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self._states.at(users, times_s)[0]

    def packets(self, period: int) -> Iterator[Packets]:
        # Thinning: draw arrivals at the peak rate, and keep each with probability R(t) / peak.
        # Where R is seen above the peak, a further layer draws the arrivals that this missed.
        rng, link = stream(self._seed, "packets", period), self._link
        pieces = self._states.pieces(period)
        size_bits, length_s = pieces.value[1], pieces.end_s - pieces.start_s
        floor_bps, peak_bps = np.zeros(self._peak_bps.size), self._peak_bps
        while (peak_bps > floor_bps).any():
            layer_bps, next_peak_bps = (peak_bps - floor_bps)[pieces.row], peak_bps.copy()
            for piece in _in_batches(_arrivals(rng, pieces, layer_bps)):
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

    def counts(self, period: int, bin_s: float, users: int) -> Counts:
        if not (self._sieve and compiled.pays(_SAVING_S * self._per_period)):
            return super().counts(period, bin_s, users)
        sifting = self._ahead.pop((period, bin_s), None) or self._sift(period, bin_s)
        if self._threads > 1:  # The other threads draw the next period while the clock runs.
            for unwanted in self._ahead.values():
                unwanted.cancel()
            self._ahead = {(period + 1, bin_s): self._sift(period + 1, bin_s)}
        piece, time_s, bar_bps, luck = np.concatenate([np.empty((0, 4)), *sifting.finish()]).T
        piece, link = piece.astype(int), self._link
        user, bits = sifting.pieces.row[piece], sifting.pieces.value[1, piece]
        state = link.state(user, time_s)
        unsure = Packets(time_s, user, bits.astype(np.int64), luck < link.loss(state, bits))
        return sifting.counts.add([unsure[bar_bps < link.rate_bps(state)]])

    def _sift(self, period: int, bin_s: float) -> Sifting:
        assert self._sieve
        rng, pieces = stream(self._seed, "packets", period), self._states.pieces(period)
        arrivals = _arrivals(rng, pieces, self._peak_bps[pieces.row])
        counts = Counts(period, bin_s, len(self._users))
        return Sifting(self._sieve, rng, pieces, arrivals, self._peak_bps, counts, self._threads)

    def _use(self, link: Link, fading: SteadyFading | None) -> None:
        self._link = link = link.for_packets(self._settings.large_size_bits)
        self._peak_bps = link.peak_rate_bps()
        offered_bps = float(self._users.intensity @ self._peak_bps)
        self._per_period = offered_bps * self._settings.mean_inverse_size * PERIOD_S
        self._sieve: Sieve | None = None
        if fading and isinstance(link, ShannonLink) and link.is_instant:
            self._sieve = Sieve(link, fading, BATCH)
        self._ahead = {}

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


def _arrivals(rng: np.random.Generator, pieces: Pieces, rate_bps: np.ndarray) -> np.ndarray:
    """How many packets arrive in each piece, on a link that keeps the matching rate."""
    load, size_bits = pieces.value
    return rng.poisson(load * rate_bps * (pieces.end_s - pieces.start_s) / size_bits)


def _in_batches(counts: np.ndarray) -> Iterator[np.ndarray]:
    """`np.repeat(np.arange(len(counts)), counts)`, a batch at a time."""
    ends = np.cumsum(counts)
    for start in range(0, int(ends[-1]), BATCH):
        stop = min(start + BATCH, int(ends[-1]))
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        within = np.diff(np.minimum(ends[first : last + 1], stop), prepend=start)
        yield np.repeat(np.arange(first, last + 1), within)
