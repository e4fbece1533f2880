import math

import numpy as np
import pytest
from scipy.stats import nbinom

from netsim import Network
from netsim.access.broadcast import Broadcast, percentile_snr
from tests.worlds import DELAY_S, STEADY, attempts, task, world

BROADCAST = {"downlink.model": "broadcast", "traffic.window_s": 1.0}


def test_the_percentile_user_is_a_user_and_no_interpolation():
    snr = 10 ** (np.array([20, 0, 10, 5, 15]) / 10)
    assert math.log2(1 + percentile_snr(snr, 20)) == pytest.approx(2.057, abs=5e-4)
    assert [percentile_snr(snr, p) for p in (0, 19, 100)] == [1, 1, 100]


@pytest.fixture
def near_and_far(tmp_path):
    """Three steady users at the nadir, and one whose path is 9.5 dB weaker."""
    (tmp_path / "users.csv").write_text("x_m,y_m\n0,0\n0,0\n0,0\n56500,0\n")
    return {**STEADY, **BROADCAST, "users.count": 4, "users.table": str(tmp_path / "users.csv")}


@pytest.mark.parametrize(
    ("percentile", "repairs", "near", "far"),
    [(0.0, 0, ["far"], ["far"]), (25.0, 1, ["near"], ["near", "far"]), (25.0, 0, ["near"], None)],
)
def test_a_user_below_the_rate_needs_a_slower_repair(percentile, repairs, near, far, near_and_far):
    values = {"downlink.percentile": percentile, "downlink.max_repairs": repairs}
    in_world = world(near_and_far, values)
    snr = 10 ** ((in_world.channel.mean_snr_db - 3) / 10)
    seconds = dict(zip(["near", "far"], 1.2 / np.log2(1 + snr[2:]), strict=True))
    first, *_, last = attempts(in_world, [0] * 4, download_bits=1_200_000)
    assert first.download_s == pytest.approx(sum(seconds[who] for who in near) + DELAY_S)
    if far:
        assert last.download_s == pytest.approx(sum(seconds[who] for who in far), abs=1e-3)
    else:
        assert (last.outcome, last.epochs, last.bits_sent) == ("download_lost", 0, 0)


def test_a_policy_expects_the_broadcasts_rate_and_not_each_users_own(near_and_far):
    in_world = world(near_and_far, {"downlink.percentile": 25.0})
    expected_s = 1_200_000 / Network(in_world).observe().downlink_bps
    ended = attempts(in_world, [0] * 4, download_bits=1_200_000)
    assert [attempt.download_s for attempt in ended] == pytest.approx(expected_s, abs=1e-3)


def test_a_hopeless_transmission_frees_the_downlink_when_its_users_are_gone(near_and_far):
    deaf = world(near_and_far, {"link.downlink_power_dbm": -60.0})
    network = Network(deaf)
    network.dispatch(task(download_bits=10**6, deadline_s=1.0), [0], [0])
    network.dispatch(task(round=1, download_bits=1, deadline_s=5.0), [1], [0])
    assert [attempt.outcome for attempt in network.wait()] == ["deadline_download", "delivered"]


def test_different_models_take_turns_on_the_downlink(near_and_far):
    network = Network(world(near_and_far))
    network.dispatch(task(round=0, download_bits=10**6), [0, 2], [0, 0])
    network.dispatch(task(round=1, download_bits=10**6), [1], [0])
    seconds = {attempt.user: attempt.download_s - DELAY_S for attempt in network.wait()}
    assert (seconds[1], seconds[2]) == pytest.approx((2 * seconds[0], seconds[0]))


@pytest.fixture
def packets_sent(monkeypatch):
    """How many packets bring the model to 80 receivers, given which of those sent each hears."""

    def packets_sent(repair, packets, heard):
        sent = 0

        def hear(self, platform, users, edges_s, readings, rate_bps):
            nonlocal sent
            these = slice(sent, sent := sent + edges_s.size - 1)
            return heard[users, these], np.ones(users.size, bool)

        monkeypatch.setattr(Broadcast, "_hear", hear)
        values = {"users.count": 80, "downlink.repair": repair, "downlink.max_repairs": 99}
        network = Network(world(STEADY, BROADCAST, values), metered=False)
        work = task(download_bits=12_000 * packets, upload_bits=0, deadline_s=1e3)
        network.dispatch(work, range(80), [0] * 80)
        assert all(attempt.delivered for attempt in network.wait())
        return sent

    return packets_sent


@pytest.mark.parametrize(
    ("repair", "packets", "mean", "within"),
    [("repeat", 1, 2.63804, 1e-4), ("coded", 100, 120.604, 0.01)],
)
def test_the_mean_packets_are_those_of_the_closed_forms(
    repair, packets, mean, within, packets_sent
):
    """Stratified by the unluckiest receiver's losses: one draw for each count, times its chance."""
    rng, losses, total = np.random.default_rng(0), nbinom(packets, 0.9), 0.0
    chances = np.diff(losses.cdf(np.arange(-1, 60)) ** 80)
    for most in np.flatnonzero(chances > 1e-7):
        counts = losses.ppf(rng.random(80) * losses.cdf(most)).astype(int)
        counts[rng.integers(80)] = most
        heard = np.ones((80, 300), bool)
        for user, count in enumerate(counts):
            heard[user, rng.choice(packets + count - 1, count, replace=False)] = False
        total += chances[most] * packets_sent(repair, packets, heard)
    assert total == pytest.approx(mean, abs=within)


def test_one_packet_is_lost_as_often_as_rayleigh_fading_is_below_the_margin():
    fading = {"users.count": 2000, "channel.k_factor": 0.0, "downlink.max_repairs": 0}
    ended = attempts(world(STEADY, BROADCAST, fading), [0] * 2000, download_bits=8, upload_bits=0)
    lost = np.mean([attempt.outcome == "download_lost" for attempt in ended])
    assert lost == pytest.approx(1 - math.exp(-(10**-0.3)), abs=0.03)
