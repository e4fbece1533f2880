"""The users' traffic, resources and availability, against closed forms."""

import math

import numpy as np
from scipy import stats

from experiments.validation.check import Case, Cases, check
from netsim import Network, World
from netsim.world.traffic.closed_form import saturated_rate
from tests.worlds import STEADY, attempts, constant_load, world

#: With a variability of 1 and sigma = 0.5, in bins of an eighth of the holding time.
_BURSTINESS = (2 * math.exp(0.5**2) - 1) * 2 * (1 / 8 - 1 + math.exp(-1 / 8)) * 8**2


@check("Saturated traffic: mean, variance", "The paper's equations 10 and 11", "%", sampled=True)
def saturated_traffic() -> Cases:
    values = {"users.count": 150, "traffic.window_s": 100.0, "traffic.bin_s": 0.05}
    saturated, seen = world(STEADY, constant_load(1.0), values), []
    rate_bps, mu, sigma = 250e3 * math.log2(1 + 10**3.251), math.log(8000), 0.5
    mean = rate_bps * math.exp(-mu + sigma**2 / 2)
    variance = rate_bps**2 * math.expm1(sigma**2) * math.exp(-2 * mu + sigma**2)

    Network(saturated, on_bins=lambda bins: seen.append(bins.packets_received)).flush()
    counts, settings = np.concatenate(seen), saturated.settings
    yield Case(counts.mean() / 0.05, mean, rel=0.02)
    yield Case((counts.var() - counts.mean()) / 0.05**2, variance, rel=0.08)
    closed = saturated_rate(np.array(32.51), settings.link, settings.traffic)
    yield Case(closed, (mean, variance), rel=1e-6)


@check(
    "Volume and burstiness over 3,000 s", "Our extension of the paper's forms", "%", sampled=True
)
def long_window() -> Cases:
    steady = _steady(users=20, window_s=3000.0)
    seen, closed = Network(steady).observe(), steady.describe_users()
    yield Case(seen.burstiness.mean(), _BURSTINESS, rel=0.05)
    yield Case(closed["closed_form_burstiness"], _BURSTINESS, rel=1e-6)
    yield Case(seen.volume.mean(), closed["closed_form_volume"][0], rel=0.03)


@check("Burstiness over the default 60 s", "Our extension of the paper's forms", "%", sampled=True)
def default_window() -> Cases:
    """Over thirty holding times the estimator is biased, for an ideal source as for ours."""
    ours = Network(_steady(users=1000, window_s=60.0)).observe().burstiness.mean()
    rng = np.random.default_rng(0)
    yield Case(ours, _BURSTINESS, rel=0.2)
    yield Case(ours, np.mean([_ideal_burstiness(rng) for _ in range(2000)]), rel=0.06)


@check("Traffic-resource rank correlation", "The value that was set", "", sampled=True)
def copula() -> Cases:
    for correlation in (-0.5, 0.0, 0.8):
        drawn = world({"users.count": 20_000, "users.resource_correlation": correlation})
        for resource in (drawn.users.cpu_hz, drawn.channel.mean_snr_db):
            yield Case(stats.spearmanr(drawn.users.uniformity, resource)[0], correlation, abs=0.02)


@check("Availability", "Two-state Markov chain", "points", sampled=True)
def availability() -> Cases:
    """The share who are online, of those who stay for a task of 3 s, and of the others."""
    churn = {"availability.mean_online_s": 6.0, "availability.mean_offline_s": 2.0}
    churning = world(STEADY, churn, {"users.count": 3000})
    online = Network(churning).observe().eligible
    outcomes = np.array([a.outcome for a in attempts(churning, [750] * 3000, upload_bits=1)])
    stayed = outcomes == "delivered"
    yield Case(online.mean(), 6 / (6 + 2), abs=0.025)
    yield Case(stayed[online].mean(), math.exp(-3 / 6), abs=0.03)
    yield Case(stayed[~online].mean(), 0)
    yield Case(np.mean(outcomes[~stayed] == "unavailable"), 1)


def _steady(users: int, window_s: float) -> World:
    values = {"users.count": users, "traffic.window_s": window_s}
    return world(STEADY, constant_load(0.1, 1.0), values)


def _ideal_burstiness(rng: np.random.Generator) -> float:
    """The estimate from 240 bins of a Poisson source with the same loads and packet sizes."""
    lengths_s = rng.exponential(2, 80)
    per_s = rng.beta(0.8, 7.2, 80) * 2.7e6 / rng.lognormal(math.log(8000), 0.5, 80)
    elapsed_s, due = (np.append(0, each.cumsum()) for each in (lengths_s, per_s * lengths_s))
    counts = rng.poisson(np.diff(np.interp(np.arange(241) * 0.25, elapsed_s, due)))
    return (counts.var(ddof=1) - counts.mean()) / counts.mean() ** 2
