import numpy as np
import pytest

from netsim import Network
from netsim.records import Packets
from tests.worlds import DELAY_S, STEADY, attempts, constant_load, world


@pytest.fixture
def trace(tmp_path):
    def write(text, name="trace.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def replayed(in_world, periods):
    return Packets.joined(
        [b for period in range(periods) for b in in_world.traffic.packets(period)]
    )


THREE = "time,source,length\n0,a,100\n1,b,200\n2,c,300\n3,c,400\n4,a,500\n"


@pytest.mark.parametrize("mobility", ["static", "waypoint"])
def test_the_loads_of_many_users_are_those_of_each(trace, mobility):
    values = {"users.count": 5, "traffic.trace": trace(THREE), "mobility.model": mobility}
    traffic, times_s = world(values).traffic, np.arange(24) / 4
    loads = traffic.load(np.arange(5)[:, None], times_s)
    assert loads.tolist() == [traffic.load(user, times_s).tolist() for user in range(5)]
    assert np.flatnonzero(loads[2]).tolist() == [8, 12]


def test_a_short_trace_loops_after_one_mean_gap(trace):
    packets = replayed(world({"users.count": 3, "traffic.trace": trace(THREE)}), 3)
    assert sorted(packets.time_s[packets.user == 0]) == [0, 4, 5, 9, 10]
    assert packets.size_bits[packets.user == 2].tolist() == [2400, 3200] * 2


def test_the_busiest_sources_are_kept(trace, caplog):
    assert world({"users.count": 2, "traffic.trace": trace(THREE)}).replay.sources == ["a", "c"]
    assert "only the busiest 2" in caplog.text


def test_copies_of_a_source_send_as_much_at_other_times(trace):
    shared = world({"users.count": 7, "traffic.trace": trace(THREE)})
    packets = replayed(shared, 5)
    assert shared.replay.sources == list("abcabca")
    assert np.bincount(packets.user).tolist() == [8, 4, 8, 8, 4, 8, 8]
    assert len({packets.time_s[packets.user == user][0] for user in (0, 3, 6)}) == 3


@pytest.mark.parametrize(("measured_at", "received"), [("sender", 0), ("receiver", 1)])
def test_packets_cross_the_link_unless_measured_behind_it(trace, measured_at, received):
    values = {"users.count": 3, "traffic.trace": trace(THREE), "traffic.measured_at": measured_at}
    hopeless = world(STEADY, values, {"channel.extra_loss_db": 40.0})
    assert Network(hopeless).observe().volume.tolist() == [received, 0, 0]


def test_replayed_traffic_takes_its_share_of_the_link(trace):
    # 1 Mbit/s of background traffic on a link of 4 Mbit/s.
    packets = "time,length\n" + "".join(f"{i / 64},1953\n" for i in range(640))
    link = trace("time,throughput_mbps\n0,4\n1,4\n", "link.csv")
    busy = world(STEADY, {"users.count": 1, "traffic.trace": trace(packets), "link.trace": link})
    assert attempts(busy, [0], upload_bits=6_000_000)[0].upload_s == pytest.approx(2, rel=1e-3)


def test_an_upload_follows_a_link_trace_through_an_outage_and_round_the_loop(trace):
    # From 1 s on: 1 s of nothing, 3 Mbit in the next second, then 1 Mbit/s again.
    link = {"users.count": 1, "link.trace": trace("time,throughput_mbps\n0,1\n1,0\n2,3\n")}
    [attempt] = attempts(world(STEADY, link), [0], upload_bits=3_500_000)
    assert attempt.latency_s == pytest.approx(2.5 + DELAY_S, abs=1e-6)
    assert attempt.packets_lost == 0


def test_background_traffic_follows_a_link_trace(trace):
    link = {"link.trace": trace("time,throughput_mbps\n0,1\n1,0\n2,3\n3,0\n")}
    packets = replayed(world(link, constant_load(0.4), {"traffic.size_sigma": 0.0}), 1)
    assert packets.size_bits.sum() / 200 == pytest.approx(0.4 * 4e6, rel=0.02)
    assert not (packets.time_s[packets.user == 0] % 2 > 1.003).any()
