"""Loss that follows the fading, and the mean rate of a second, against plain slow versions."""

import numpy as np
import pytest

from experiments.validation.fading import (
    BAND_HZ,
    BITS,
    fading,
    packets_at_random,
    qam_loss,
    symbols_snr,
)
from netsim import Network
from netsim.radio import nr
from netsim.records import Packets
from tests.worlds import STEADY, attempts, constant_load, world

#: What a packet's symbols make of 25 dB, K = 10 and 30 m/s. One instant gives a third of it.
FAST_LOSS = pytest.approx(0.027, rel=0.12)


@pytest.mark.parametrize("speed_m_s", [3.0, 30.0])
def test_a_coded_block_is_judged_by_its_mean_mutual_information(speed_m_s):
    faded = world(fading(15.0, 0.0, speed_m_s), {"link.model": "nr"})
    users, ends_s, state, rate_bps = packets_at_random(faded, 400)
    packets = zip(users, ends_s, rate_bps, strict=True)
    capacity = np.array([np.log2(1 + symbols_snr(faded, *packet)).mean() for packet in packets])
    slow = nr.block_error_rate(10 * np.log10(2**capacity - 1), state[1].astype(int), 0.5)
    assert np.abs(faded.link.packet_loss(users, ends_s, state, BITS) - slow).mean() < 0.01
    assert np.abs(faded.link.loss(state, BITS) - slow).mean() > 0.1


def test_a_packet_on_half_the_band_meets_the_fading_of_one_twice_as_long():
    faded = world(fading())
    users, ends_s, state, _ = packets_at_random(faded, 300)
    halved = faded.link.packet_loss(users, ends_s, state, BITS, share=0.5)
    doubled = faded.link.packet_loss(users, ends_s, state, 2 * BITS)
    assert 1 - (1 - halved) ** 2 == pytest.approx(doubled)


def test_background_packets_follow_the_fade():
    sizes = {"traffic.size_median_bits": float(BITS), "traffic.size_sigma": 0.0}
    faded = world(fading(), constant_load(0.3), sizes)
    assert Packets.joined(list(faded.traffic.packets(1))).lost.mean() == FAST_LOSS


def test_replayed_packets_follow_the_fade(tmp_path):
    path = tmp_path / "packets.csv"
    path.write_text("time,length\n" + "".join(f"{i / 50},1500\n" for i in range(100)))
    faded = world(fading(), {"traffic.trace": path})
    assert Packets.joined(list(faded.traffic.packets(1))).lost.mean() == FAST_LOSS


def test_uploads_follow_the_fade():
    done = attempts(world(fading()), [0] * 40, upload_bits=600 * BITS)
    assert sum(a.packets_lost for a in done) / sum(a.packets_sent for a in done) == FAST_LOSS


def test_uplink_bps_follows_the_fade():
    faded, times_s = world(fading()), np.linspace(0, 1, 400)
    rate_bps = BAND_HZ * np.log2(1 + faded.channel.snr(np.arange(200)[:, None], times_s)).mean()
    assert 1 - Network(faded).observe().uplink_bps.mean() / rate_bps == FAST_LOSS


def test_the_key_brings_back_the_loss_of_one_instant():
    faded = world(fading(), {"link.follow_fading": False})
    users, ends_s, state, _ = packets_at_random(faded, 100)
    assert faded.link.packet_loss(users, ends_s, state, BITS) == pytest.approx(
        [qam_loss(snr) for snr in state[:, None]], abs=1e-9
    )


def test_uplink_bps_is_the_mean_of_a_trace_that_sends_a_packet_every_25_ms(tmp_path):
    path = tmp_path / "steady.up"
    path.write_text("".join(f"{ms}\n" for ms in range(25, 60_001, 25)))
    seen = Network(world(STEADY, {"link.trace": path})).observe()
    assert seen.uplink_bps == pytest.approx(480e3)


@pytest.mark.parametrize(
    ("values", "tolerance"),
    [
        (fading(23.0, 10.0, 0.833), 0.012),
        (fading(30.0, 0.0, 0.833), 0.02),
        (fading(15.0, 10.0, 0.833) | {"link.model": "nr"}, 0.02),
        (fading(5.0, 0.0, 30.0) | {"link.model": "capacity"}, 0.03),
    ],
)
def test_uplink_bps_is_the_mean_over_the_second(values, tolerance):
    faded = world(values, {"users.count": 40})
    users, times_s = np.repeat(np.arange(40), 2000), np.tile(np.linspace(2, 3, 2000), 40)
    state = faded.link.state(users, times_s)
    kept = 1 - faded.link.packet_loss(users, times_s, state, BITS)
    mean_bps = (faded.link.rate_bps(state) * kept).reshape(40, -1).mean(axis=1)
    found_bps = faded.recent_uplink_bps(np.arange(40), 3.0)
    assert np.median(np.abs(found_bps / mean_bps - 1)) < tolerance
    assert faded.recent_uplink_bps(np.array([7]), 3.0) == found_bps[7]


def test_each_user_has_its_own_link_of_a_trace(tmp_path):
    rows = [f"{t},{user},{rate}" for user, rate in [("a", 2), ("b", 7)] for t in range(5)]
    (path := tmp_path / "links.csv").write_text("\n".join(["time_s,user,rate_mbps", *rows]))
    traced = world(STEADY, {"users.count": 3, "link.trace": path})
    assert Network(traced).observe().uplink_bps == pytest.approx([2e6, 7e6, 2e6])
    median = traced.what_if(median_link=True, users=[1])
    assert median.recent_uplink_bps(np.arange(3), 1.0) == pytest.approx([2e6] * 3)


def test_a_scale_is_a_change_of_the_snr():
    users, times_s = np.arange(200), np.full(200, 2.0)
    for model in ("shannon", "nr"):
        link, weaker = (world(fading(db), {"link.model": model}).link for db in (28.0, 18.0))
        state = link.state(users, times_s, 0.1)
        assert state == pytest.approx(weaker.state(users, times_s))
        assert link.packet_loss(users, times_s, state, BITS, scale=0.1) == pytest.approx(
            weaker.packet_loss(users, times_s, state, BITS)
        )
        assert link.goodput_bps(users, 2.0, 0.1) == pytest.approx(weaker.goodput_bps(users, 2.0))


def test_the_least_usable_snr_loses_a_tenth():
    least, _ = world(STEADY).link.usable_snr
    assert qam_loss(np.array([least])) == pytest.approx(0.1)
