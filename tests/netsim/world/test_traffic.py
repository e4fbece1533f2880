import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from netsim import Network, estimator
from netsim.clock.meter import Meter
from netsim.records import Packets
from netsim.world.jumps import Jumps
from tests.worlds import STEADY, constant_load, packets_of, world


def test_burstiness_by_hand():
    counts = np.array([[0, 0, 0, 8], [2, 2, 2, 2], [0, 0, 0, 0]])
    found = estimator.burstiness(counts.sum(axis=1), (counts**2).sum(axis=1), 4)
    assert found == pytest.approx([(16 - 2) / 4, 0, math.nan], nan_ok=True)


def test_a_time_on_a_decimal_edge_opens_its_bin():
    assert estimator.bin_of(np.array([0.3, 0.7, 0.2999]), 0.1).tolist() == [3, 7, 2]


def test_the_papers_forms_as_printed_stand_beside_ours():
    columns = world(STEADY, constant_load(0.1, 1.0), {"traffic.window_s": 60.0}).describe_users()
    assert columns["paper_burstiness"] == pytest.approx(0.284, abs=1e-4)  # exp(sigma^2) - 1
    assert columns["paper_volume"] == pytest.approx(60 * 2.7e6 * math.exp(0.125) / 8000, rel=1e-3)
    assert columns["closed_form_volume"] == pytest.approx(0.1 * columns["paper_volume"])


def test_losses_come_in_bursts():
    faded = world(
        constant_load(1.0), {"users.count": 1, "users.radius_m": 0.0, "link.qam_order": 256}
    )
    packets = packets_of(faded, 200)
    lost = packets.lost[np.argsort(packets.time_s)]
    assert lost[1:][lost[:-1]].mean() > 2 * lost.mean()


def test_the_load_is_beta_and_forgets_at_the_holding_rate():
    loads = world(constant_load(0.2, 1.5), {"users.count": 4000})
    times_s = np.array([2.5, 3.5, 4.5])
    load = np.array([loads.traffic.load(user, times_s) for user in range(4000)])
    concentration = 0.8 / (0.2 * 1.5) - 1
    beta = stats.beta(0.2 * concentration, 0.8 * concentration)
    assert stats.kstest(load[:, 2], beta.cdf).statistic < 0.025
    unchanged = (load[:, 1:] == load[:, :1]).mean(axis=0)
    assert unchanged == pytest.approx([math.exp(-0.5), math.exp(-1)], abs=0.025)


@given(st.lists(st.floats(0, 100), min_size=1, max_size=6))
def test_jumps_read_the_same_in_any_order(times_s):
    def fresh():
        return Jumps(1, "test", 3, 2.0, lambda rng, rows: rng.random(rows.size))

    used = fresh()
    one_by_one = [used.at(2, np.array([time_s]))[0] for time_s in times_s]
    assert one_by_one == fresh().at(2, np.array(times_s)).tolist()


@given(st.lists(st.floats(0, 19), max_size=5), st.sampled_from([0.1, 0.25, 0.7, 5.0]))
def test_the_meter_counts_its_packets_wherever_the_clock_stops(stops_s, bin_s):
    small = world({"users.count": 3, "traffic.window_s": 10.0, "traffic.bin_s": bin_s})
    heard = []
    meter = Meter(small.settings.traffic, small.traffic, 3, on_packets=heard.append)
    for stop_s in [*sorted(stops_s), 19.3]:
        meter.advance(stop_s)
        assert all((batch.time_s < stop_s).all() for batch in heard)
    late = Meter(small.settings.traffic, small.traffic, 3, start_s=19.3)

    packets, last, bins = packets_of(small, 20), int(19.3 / bin_s + 1e-9), int(10 / bin_s + 1e-9)
    assert Packets.joined(heard).time_s.size == np.count_nonzero(packets.time_s < 19.3)
    edges_s = np.arange(last - bins, last + 1) * bin_s
    for user in range(3):
        counts, _ = np.histogram(packets.time_s[(packets.user == user) & ~packets.lost], edges_s)
        burstiness = max(0, (counts.var(ddof=1) - counts.mean()) / counts.mean() ** 2)
        assert meter.volume[user] == late.volume[user] == counts.sum()
        assert meter.burstiness()[user] == late.burstiness()[user] == pytest.approx(burstiness)


def test_a_silent_user_has_no_burstiness():
    seen = Network(world(STEADY, {"users.count": 2})).observe()
    assert seen.volume.tolist() == [0, 0]
    assert np.isnan(seen.burstiness).all()


def test_one_packet_is_exactly_as_bursty_as_poisson():
    # In n bins, its variance and its mean are both 1 / n.
    one = np.array([1])
    assert [estimator.burstiness(one, one, bins)[0] for bins in range(2, 300)] == [0] * 298
