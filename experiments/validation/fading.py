"""Fading, and the packets that it costs, against theory and a count over symbols."""

import math
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from experiments.validation.check import Case, Cases, check
from netsim import World
from netsim.radio.fading import RicianFading
from tests.worlds import STEADY, constant_load, packets_of, world

BITS, BAND_HZ = 12_000, 250e3
_DOPPLER_HZ, _LINKS = 5.0, np.arange(400)[:, None]


@check("Fades of 3 and 10 dB", "Rice distribution", "%", sampled=True)
def fade_probability() -> Cases:
    """Over several seeds, since each has its own finite tables, with more or fewer rare fades."""
    levels, times_s = np.array([0.5, 0.1]), np.arange(1500) * 0.73
    for k_factor, seeds in [(0.0, 1), (10.0, 12)]:
        power = np.array([_rician(k_factor, s).power(_LINKS, times_s) for s in range(seeds)])
        below = [np.mean(power < level) for level in levels]
        yield Case(below, _envelope(k_factor).cdf(np.sqrt(levels)), rel=0.05)


@check("Fading autocorrelation", "Clarke's J0", "", sampled=True)
def autocorrelation() -> Cases:
    channel, times_s = _rician(3.0), np.arange(200) * 3.137
    now = channel.coefficient(_LINKS, times_s)
    for periods in (0.05, 0.242, 0.383, 0.61, 1.12, 3.1):
        later = channel.coefficient(_LINKS, times_s + periods / _DOPPLER_HZ)
        expected = (special.j0(2 * np.pi * periods) + 3) / 4
        yield Case(np.mean(now * later.conj()), expected, abs=0.008)


@check("Level-crossing rate", "Rice's formula", "%", sampled=True)
def level_crossing_rate() -> Cases:
    k_factor, level = 10.0, 10 ** (-3 / 20)
    envelope = np.sqrt(_rician(k_factor).power(_LINKS, np.arange(4000) / 400))
    per_s = np.mean((envelope[:, :-1] < level) & (envelope[:, 1:] >= level)) * 400
    expected = (
        _DOPPLER_HZ * math.sqrt(math.pi / 2 / (k_factor + 1)) * _envelope(k_factor).pdf(level)
    )
    yield Case(per_s, expected, rel=0.04)


@check("Packet rate and loss", "Their integrals over the Rice distribution", "%", sampled=True)
def rate_and_loss() -> Cases:
    instant = {"traffic.size_sigma": 0.0, "link.follow_fading": False}
    for k_factor, extra_loss_db in [(10.0, 15.0), (0.0, 10.0), (0.0, 36.0)]:
        channel = {"channel.k_factor": k_factor, "channel.extra_loss_db": extra_loss_db}
        faded = world(STEADY, constant_load(1.0), channel, instant)
        lost = packets_of(faded, 20).lost
        offered_per_s, lost_per_s = _packets_per_s(faded.channel.mean_snr_db[0], k_factor)
        yield Case(lost.size / 200 / 20, offered_per_s, rel=0.015)
        yield Case(lost.sum() / 200 / 20, lost_per_s, rel=0.03)


@check("Packet loss up to 100 m/s", "Our own count over every symbol", "%")
def loss_within_a_packet() -> Cases:
    for channel in (
        *(fading(23.0, 10.0, speed_m_s) for speed_m_s in (0.833, 3.0, 10.0, 30.0, 100.0)),
        *(fading(28.0, 0.0, speed_m_s) for speed_m_s in (0.833, 5.0, 30.0)),
        fading(23.0) | {"mobility.model": "waypoint", "users.radius_m": 1e3},
    ):
        faded = world(channel)
        users, ends_s, state, rate_bps = packets_at_random(faded, 1200)
        slow = [qam_loss(symbols_snr(faded, *p)) for p in zip(users, ends_s, rate_bps, strict=True)]
        fast = faded.link.packet_loss(users, ends_s, state, BITS)
        yield Case(fast @ rate_bps, slow @ rate_bps, rel=0.06)


def fading(snr_db: float = 25.0, k_factor: float = 10.0, speed_m_s: float = 30.0) -> dict[str, Any]:
    """The keys of steady users whose links fade about this mean SNR."""
    channel = {"extra_loss_db": 36.51 - snr_db, "k_factor": k_factor, "speed_m_s": speed_m_s}
    return STEADY | {f"channel.{key}": value for key, value in channel.items()}


def packets_at_random(in_world: World, count: int) -> tuple[np.ndarray, ...]:
    """Their users, ends, link states and rates."""
    rng = np.random.default_rng(0)
    users, ends_s = rng.integers(200, size=count), 1 + 10 * rng.random(count)
    state = in_world.link.state(users, ends_s)
    return users, ends_s, state, in_world.link.rate_bps(state)


def symbols_snr(in_world: World, user: int, end_s: float, rate_bps: float) -> np.ndarray:
    """The SNR of every symbol of a packet. A symbol takes 1 / bandwidth."""
    symbols = max(round(BITS / rate_bps * BAND_HZ), 1)
    return in_world.channel.snr(user, np.maximum(end_s - (np.arange(symbols) + 0.5) / BAND_HZ, 0))


def qam_loss(snr: np.ndarray, bits: int = BITS) -> float:
    """The loss of a 16-QAM packet whose bits are spread evenly over these SNRs."""
    x = np.sqrt(snr / 10)
    ber = (3 * special.erfc(x) + 2 * special.erfc(3 * x) - special.erfc(5 * x)) / 8
    return 1 - np.prod((1 - ber) ** (bits / snr.size))


def _rician(k_factor: float, seed: int = 1) -> RicianFading:
    return RicianFading(np.full(_LINKS.size, k_factor), _DOPPLER_HZ, np.random.default_rng(seed))


def _envelope(k_factor: float) -> Any:
    return stats.rice(math.sqrt(2 * k_factor), scale=math.sqrt(0.5 / (k_factor + 1)))


def _packets_per_s(mean_snr_db: float, k_factor: float) -> np.ndarray:
    """Those of 8,000 bits that a saturated user offers, and those that it loses."""
    envelope = _envelope(k_factor)

    def density(r: float) -> np.ndarray:
        snr = 10 ** (mean_snr_db / 10) * r**2
        offered = BAND_HZ * math.log2(1 + snr) / 8000
        return offered * envelope.pdf(r) * np.array([1, qam_loss(np.array([snr]), 8000)])

    return integrate.quad_vec(density, 0, 5, epsrel=1e-6)[0]
