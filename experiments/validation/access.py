"""Retransmission and the shared band, against closed forms and 3GPP's calibration."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

from experiments.validation.check import Case, Cases, check, published
from experiments.validation.fading import BITS, fading, qam_loss
from netsim import Network, World
from netsim.access.allocators import Equal, MinLatency, ProportionalFair
from netsim.access.uplink import Uplink, controlled_power_dbm
from netsim.radio import beams
from tests.netsim.access.cells import cell
from tests.worlds import DELAY_S, STEADY, attempts, task, world

_DROPS, _SPACING, _ALTITUDE_M, _BLOCK_HZ = 150, 0.0668, 600e3, 360e3


@check("Retransmissions, retry limit", "Truncated geometric distribution", "%", sampled=True)
def retransmission() -> Cases:
    """Uploads of 20 packets, each sent at most four times over a link that loses 41%."""
    lossy = world(fading(18.7, 1e12), {"users.count": 1000, "link.max_retries": 3})
    loss = qam_loss(10 ** (lossy.channel.mean_snr_db[:1] / 10))
    ended = attempts(lossy, [0] * 1000, upload_bits=20 * BITS)
    yield Case(np.mean([a.packets_sent for a in ended]), 20 * (1 - loss**4) / (1 - loss), rel=0.015)
    yield Case(np.mean([a.delivered for a in ended]), (1 - loss**4) ** 20, rel=0.08)


@check("Shared band: finishing times", "Processor sharing", "%")
def processor_sharing() -> Cases:
    """When an upload ends, each other one has sent as much, or has ended."""
    shared = world(STEADY, {"link.model": "capacity", "link.shared_bandwidth_hz": 250e3})
    network, bits = Network(shared), np.random.default_rng(0).integers(10**4, 10**6, 30)
    network.dispatch(task(), range(30), [0] * 30, upload_bits=bits.tolist())
    ended = sorted(network.wait(), key=lambda attempt: attempt.user)
    rate_bps = 250e3 * math.log2(1 + 10 ** (shared.channel.mean_snr_db[0] / 10))
    expected_s = np.minimum.outer(bits, bits).sum(axis=1) / rate_bps + DELAY_S
    yield Case([attempt.upload_s for attempt in ended], expected_s, rel=1e-5)


@check("Allocators' shares", "SciPy's optimum for two senders", "%")
def allocators() -> Cases:
    band_hz = 2e6
    for c_over_n0_hz in ([3e6, 15e6], [1e5, 1e9], [4e8, 2e7]):

        def rates_bps(first_hz: float, c: list[float] = c_over_n0_hz) -> np.ndarray:
            hz = np.array([first_hz, band_hz - first_hz])
            return hz * np.log2(1 + c / hz)

        fair = optimize.minimize_scalar(
            lambda hz: -np.log(rates_bps(hz)).sum(), bounds=(0, band_hz)
        )
        together_hz = optimize.brentq(lambda hz: np.subtract(*rates_bps(hz)), 1, band_hz - 1)
        best = {Equal: band_hz / 2, ProportionalFair: fair.x, MinLatency: together_hz}
        for allocator, hz in best.items():
            ours_hz = allocator().allocate(cell(band_hz, c_over_n0_hz))
            yield Case(ours_hz, [hz, band_hz - hz], rel=1e-4)


@check("Power control", "ns-3's LTE test", "dB")
def power_control() -> Cases:
    def power_dbm(row: dict[str, Any]) -> np.ndarray:
        hz = row["blocks"] * 180e3
        return controlled_power_dbm(row["p0_dbm"], row["alpha"], row["loss_db"], hz)

    return published("power_control", power_dbm)


@check("Uplink SINR percentiles", "TR 38.821, Table 6.1.1.2-2, cases 9 and 10", "dB", sampled=True)
def interference() -> Cases:
    """A satellite at 600 km, one user a beam, and the inner 19 beams counted."""

    def percentiles_db(row: dict[str, Any]) -> np.ndarray:
        satellite, now_s, sinr = _satellite(row["rings"], row["reuse"]), np.zeros(1), []
        uplink, cells = Uplink(satellite), np.arange(satellite.cells.count)
        for users in np.arange(len(satellite.users)).reshape(_DROPS, -1):
            power = uplink.power(users, _BLOCK_HZ, 0.0)
            inr = uplink.inr(users, cells, power[:, None], now_s, fading=False)[:, 0]
            snr = satellite.channel.snr_in(cells, users, now_s, fading=False)
            sinr.append((snr * uplink.scale(_BLOCK_HZ, power, inr))[:19])
        return 10 * np.log10(np.percentile(sinr, [5, 50, 95]))

    return published("uplink_sinr", percentiles_db)


@check("Broadcast: packets sent", "Mean maximum of negative binomials", "%", sampled=True)
def broadcast() -> Cases:
    """To 80 users who each lose a tenth, packet by packet or coded in blocks of 100."""
    values = {"users.count": 80, "channel.model": _Erasures, "channel.altitude_m": 10.0}
    values |= {"downlink.model": "broadcast", "downlink.max_repairs": 99}
    for repair, block, packets, rounds in [("repeat", 1, 10_000, 1), ("coded", 100, 100, 40)]:
        network = Network(world(STEADY, values, {"downlink.repair": repair}))
        packet_s, sent = BITS / network.observe().downlink_bps[0], 0.0
        for index in range(rounds):
            work = task(round=index, download_bits=BITS * packets, upload_bits=0, deadline_s=1e3)
            network.dispatch(work, range(80), [0] * 80)
            sent += max(attempt.download_s for attempt in network.wait()) / packet_s
        extra = (1 - stats.nbinom.cdf(np.arange(100), block, 0.9) ** 80).sum()
        yield Case(sent / packets / rounds, 1 + extra / block, rel=0.01)


class _Erasures:
    """A channel that is dead in a random tenth of all milliseconds. A packet lasts longer."""

    steady = True

    def start(self, scene: Any) -> None:
        self._is_dead = scene.stream("erasures").random((scene.users, 60_000)) < 0.1

    def mean_gain_db(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return np.full(users.size, -125.0)

    def gain_db(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return -125.0 - 100 * self._is_dead[users, (time_s * 1000).astype(int) % 60_000]

    def coherence_s(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """Long, so that one reading decides a packet."""
        return np.ones(users.size)


def _satellite(rings: int, reuse: int) -> World:
    """All drops at once: user i stands at a uniform point of the hexagon of beam i mod beams."""
    rng, centres = np.random.default_rng(0), beams.hex_centres(rings)
    corner = np.pi / 6 + 2 * np.pi / 3 * rng.integers(3, size=_DROPS * len(centres))
    spans = np.exp(1j * (corner[:, None] + [0, 2 * np.pi / 3])) / math.sqrt(3)
    point = (spans * rng.random(spans.shape)).sum(axis=1)
    uv = _SPACING * (np.tile(centres, (_DROPS, 1)) + np.column_stack([point.real, point.imag]))
    with tempfile.TemporaryDirectory() as folder:
        table, places = Path(folder, "users.csv"), beams.ground_of(uv, _ALTITUDE_M)
        np.savetxt(table, places, delimiter=",", header="x_m,y_m", comments="")
        return world(
            {"users.count": len(places), "users.table": str(table)},
            {"access.beams": len(centres), "access.reuse": reuse, "access.interference": True},
            {"link.model": "capacity", "link.bandwidth_hz": _BLOCK_HZ},
            {"link.shared_bandwidth_hz": reuse * _BLOCK_HZ, "channel.altitude_m": _ALTITUDE_M},
            {"channel.model": "tr38811", "channel.environment": "rural", "channel.blockage": False},
            {"channel.aperture_radius_m": 1.0, "channel.beam_spacing": _SPACING},
            {"channel.haps_gain_dbi": 30.0, "channel.extra_loss_db": 0.0},
            {"channel.noise_figure_db": 0.0, "channel.antenna_temp_k": 10 ** ((30 - 1.1) / 10)},
        )
