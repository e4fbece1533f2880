"""What an allocator sees, and the built-in ones. They plan with Shannon's rate."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from netsim.randomness import stream


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One beam with its senders, as the platform knows it. Arrays hold one value a sender."""

    time_s: float
    interval_s: float
    """How long this allocation will hold."""
    platform: int
    beam: int
    band_hz: float
    """What there is to give."""
    users: np.ndarray
    """The senders, in ascending order; at least one."""
    bits: np.ndarray
    """What each has left of the packets that it is sending now."""
    time_left_s: np.ndarray
    """Until its deadline."""
    c_over_n0_hz: np.ndarray
    """Its mean received power at full power, over the density of the noise and the interference
    last measured. In a share of b hertz its SINR is this over b."""
    fading: np.ndarray
    """The factor that fading puts on that at this moment."""
    best_sinr: np.ndarray
    """The linear SINR at which the link's top rate or power control caps it; may be infinite."""
    most_hz: np.ndarray
    """The widest share that is of use to it: in a wider one the link would hardly decode."""
    max_power_dbm: np.ndarray
    seed: int = 0

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """This allocation's random numbers. Use no others, or runs will not repeat."""
        tick = round(self.time_s / self.interval_s)
        return stream(self.seed, "allocation", tick, self.platform, self.beam)

    def rate_bps(self, hz: np.ndarray | float) -> np.ndarray:
        """Shannon's rate of each sender in a share of so many hertz, without the fading."""
        sinr = np.minimum(self.c_over_n0_hz / np.maximum(hz, 1e-9), self.best_sinr)
        return hz * np.log1p(sinr) / math.log(2)


class Equal:
    """The same share for all. What one cannot use goes to the others."""

    def allocate(self, cell: Cell) -> np.ndarray:
        most_hz, count = cell.most_hz, cell.users.size
        if most_hz.min() * count >= cell.band_hz:
            return np.full(count, cell.band_hz / count)
        ascending = np.sort(most_hz)
        levels = (cell.band_hz - ascending.cumsum() + ascending) / np.arange(count, 0, -1)
        return np.minimum(most_hz, levels.max())


class ProportionalFair:
    """The largest sum of the logarithms of the rates.

    There, each share is the same multiple of its rate's elasticity, d ln(rate) / d ln(share).
    """

    def allocate(self, cell: Cell) -> np.ndarray:
        log_c, capped_hz = np.log(cell.c_over_n0_hz), cell.c_over_n0_hz / cell.best_sinr

        def demand_hz(multiple: float) -> np.ndarray:
            elasticity = np.exp(np.interp(log_c - math.log(multiple), *_elasticities()))
            # While the SINR is capped, the rate is proportional to the share.
            return np.maximum(multiple * elasticity, np.minimum(multiple, capped_hz))

        return _fill(cell, demand_hz, cell.band_hz / cell.users.size)


class MinLatency:
    """The last sender finishes as soon as it can (Shi, Zhou and Niu, arXiv 2007.07174).

    `ready_s` is how long each has yet to compute. The scheduler shows only those who are sending.
    """

    def allocate(self, cell: Cell, ready_s: np.ndarray | float = 0.0) -> np.ndarray:
        even_s = cell.bits / cell.rate_bps(np.minimum(cell.band_hz / cell.users.size, cell.most_hz))
        head_start_s = np.max(ready_s) - ready_s
        best_efficiency = np.log2(1 + cell.best_sinr)

        def demand_hz(urgency: float) -> np.ndarray:
            rate_bps = cell.bits / (head_start_s + 1 / urgency)
            gamma = (rate_bps * math.log(2) / cell.c_over_n0_hz).clip(1e-300, 0.9999)
            lambert = scipy.special.lambertw(-gamma * np.exp(-gamma), -1).real
            hz = -cell.c_over_n0_hz * gamma / (lambert + gamma)
            return np.maximum(hz, rate_bps / best_efficiency)

        return _fill(cell, demand_hz, 1 / float((even_s - head_start_s).max()))


def _fill(cell: Cell, demand_hz: Callable[[float], np.ndarray], level: float) -> np.ndarray:
    """The demands at the level at which they fill the band. They rise with it, and fit at first."""
    if cell.most_hz.sum() <= cell.band_hz:
        return cell.most_hz

    @functools.cache
    def shares_hz(log_level: float) -> np.ndarray:
        return np.minimum(demand_hz(math.exp(log_level)), cell.most_hz)

    def excess(log_level: float) -> float:
        return math.log(shares_hz(log_level).sum() / cell.band_hz)

    low, step = math.log(level), 0.5
    if excess(low) < 0:
        while excess(low + step) < 0 and step < 64:
            low, step = low + step, 2 * step
        if excess(low + step) >= 0:
            low = scipy.optimize.brentq(excess, low, low + step, xtol=1e-6)
    return np.minimum(shares_hz(low) * math.exp(-excess(low)), cell.most_hz)


@functools.cache
def _elasticities() -> tuple[np.ndarray, np.ndarray]:
    """ln(x e) and ln(e), where e is the elasticity of b log(1 + c / b) at the SINR x = c / b."""
    sinr = np.geomspace(1e-6, 1e15, 8000)
    elasticity = 1 - sinr / ((1 + sinr) * np.log1p(sinr))
    return np.log(sinr * elasticity), np.log(elasticity)


BUILT_IN = {"equal": Equal, "proportional_fair": ProportionalFair, "min_latency": MinLatency}
