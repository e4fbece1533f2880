"""Mobility and handover, against closed forms."""

import math

import numpy as np
from scipy import stats

from experiments.validation.check import Case, Cases, check
from netsim.radio import tr38811
from tests.worlds import motion, two_cells


@check("Random waypoint: mean speed", "Its steady state", "%", sampled=True)
def waypoint() -> Cases:
    """Legs at 1 to 20 m/s, at the start and a minute later."""
    walk = motion("waypoint", 10_000, 200.0, 10.5, speed_spread=9.5 / 10.5)
    for time_s in (0.0, 60.0):
        speed_m_s = walk.speed_m_s(np.arange(10_000), np.array(time_s))
        yield Case(speed_m_s.mean(), (20 - 1) / math.log(20 / 1), rel=0.02)


@check("Gauss-Markov: mean, spread, memory", "First-order autoregression", "%", sampled=True)
def gauss_markov() -> Cases:
    walk = motion("gauss_markov", 4000, 1e6, 10.0, speed_spread=0.2, memory_s=5.0)
    early, late = walk.speed_m_s(np.arange(4000), np.array([[3.0], [8.0]]))
    yield Case(stats.norm.fit(late), (10, 2), abs=0.1)
    yield Case(np.corrcoef(early, late)[0, 1], math.exp(-1), abs=0.04)


@check("Shadowing's spatial correlation", "TR 38.901's exponential", "", sampled=True)
def spatial_correlation() -> Cases:
    """And the chance that an even line of sight changes within a fifth of its distance."""
    rng = np.random.default_rng(0)
    field, (x, y) = tr38811.Field(rng), rng.uniform(-1000, 1000, (2, 40_000))
    here, heading = field.at(x, y), rng.uniform(0, 2 * np.pi, x.size)
    for distance in (0.2, 1, 2):
        there = field.at(x + distance * np.cos(heading), y + distance * np.sin(heading))
        yield Case(np.mean(here * there), math.exp(-distance), abs=0.02)
    changed = (here > 0) != (field.at(x + 0.12, y + 0.16) > 0)
    yield Case(changed.mean(), math.acos(math.exp(-0.2)) / math.pi, abs=0.01)


@check("Handover time", "TS 38.331's event A3, measured continuously", "ms")
def handover() -> Cases:
    """A neighbour gains steadily. It is measured every 0.1 s, so the change is up to that late."""
    for slope_db_s in (0.47, 0.7, 1.3, 2.3, 2.97):
        rising = two_cells(lambda time_s, slope=slope_db_s: slope * time_s)
        [time_s] = rising.handovers(0, 8)["time_s"]
        yield Case(time_s, 3 / slope_db_s + 0.256 + 0.05, abs=0.1)
