"""Background traffic: the packets that users send whether or not they take part in learning."""

import math
from collections.abc import Iterator
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from netsim.estimator import whole_bins
from netsim.randomness import stream
from netsim.records import Packets
from netsim.settings import Settings
from netsim.traces.settings import TraceFile
from netsim.world.jumps import Jumps
from netsim.world.link import Link
from netsim.world.population import Population

#: Packets drawn at a time: enough to hide NumPy's overhead, few enough to stay in the CPU's cache.
BATCH = 2**14


class TrafficSettings(Settings):
    """Background traffic, and how the HAPS measures it."""

    window_s: float = Field(60.0, gt=0, le=1e7)
    """The window T of the estimates, and the length of the warm-up before round 0."""
    bin_s: float = Field(0.25, ge=1e-4)
    """Received packets are counted in bins of this length."""
    holding_s: float = Field(2.0, ge=0.01, le=1e9)
    """Mean time for which a user's load and packet size hold."""
    size_median_bits: float = Field(8000.0, ge=8, le=1e9)
    """Median of the log-normal packet size, exp(mu)."""
    size_sigma: float = Field(0.5, ge=0, le=2)
    """Standard deviation sigma of its logarithm."""
    trace: TraceFile | None = None
    """Measured packets to replay, in place of the Cox process."""
    measured_at: Literal["sender", "receiver"] = "sender"
    """Where the trace was taken. Packets measured at the sender still cross the link."""

    @property
    def window_bins(self) -> int:
        return whole_bins(self.window_s, self.bin_s)

    @property
    def mean_inverse_size(self) -> float:
        """E[1/L], in packets a bit."""
        return math.exp(self.size_sigma**2 / 2) / self.size_median_bits

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window_bins < 2:
            raise ValueError(
                f"window_s = {self.window_s} must hold two bins of bin_s = {self.bin_s} or more"
            )
        if self.measured_at == "receiver" and not self.trace:
            raise ValueError('measured_at = "receiver" needs traffic.trace')
        return self


class Traffic(Protocol):
    """The seam for sources of background traffic."""

    def packets(self, period: int) -> Iterator[Packets]:
        """The packets offered in one period of `jumps.PERIOD_S`, in batches."""

    def load(self, user: int, times_s: np.ndarray) -> np.ndarray:
        """The share u(t) of the user's rate that they take."""


class CoxTraffic:
    """Poisson arrivals of the random intensity u(t) R(t) / L(t), each lost by its own chance."""

    def __init__(self, settings: TrafficSettings, users: Population, link: Link, seed: int) -> None:
        self._settings, self._users, self._link, self._seed = settings, users, link, seed
        self._peak_bps = link.peak_rate_bps()
        self._states = Jumps(seed, "load", len(users), settings.holding_s, self._draw_states)

    def load(self, user: int, times_s: np.ndarray) -> np.ndarray:
        return self._states.at(user, times_s)[0]

    def packets(self, period: int) -> Iterator[Packets]:
        # Thinning: draw arrivals at the peak rate, and keep each with probability R(t) / peak.
        rng = stream(self._seed, "packets", period)
        pieces = self._states.pieces(period)
        load, size_bits = pieces.value
        length_s, peak_bps = pieces.end_s - pieces.start_s, self._peak_bps[pieces.row]
        for piece in _in_batches(rng.poisson(load * peak_bps * length_s / size_bits)):
            when, thinning, luck = rng.random((3, piece.size))
            user, time_s = pieces.row[piece], pieces.start_s[piece] + when * length_s[piece]
            state = self._link.state(user, time_s)
            kept = np.flatnonzero(thinning * peak_bps[piece] < self._link.rate_bps(state))
            bits = size_bits[piece[kept]]
            lost = luck[kept] < self._link.loss(state[..., kept], bits)
            yield Packets(time_s[kept], user[kept], bits.astype(np.int64), lost)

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
