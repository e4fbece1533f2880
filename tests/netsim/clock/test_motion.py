"""Tasks while users move, hand over and leave the coverage, and under several platforms."""

import numpy as np
import pytest

from netsim import Network
from netsim.records import Packets
from tests.worlds import STEADY, task, world

#: Two platforms, 100 km apart. The track races from under one to under the other at 1.5 s.
TWO = {**STEADY, "platforms.count": 2, "platforms.spacing_m": 100e3, "link.model": "capacity"}
PROMPT = {"handover.filter_k": 0.0, "handover.trigger_s": 0.0, "handover.preparation_s": 0.0}
SCHEDULED = {"access.allocator": "equal", "link.shared_bandwidth_hz": 250e3}


@pytest.fixture
def crossing(tmp_path):
    """One user who crosses the middle at 900 m/s, where its two paths are all but equal."""
    stations = world(TWO).platforms.station
    heading = (stations[1] - stations[0]) / 100e3
    places = {time_s: heading * 900 * (time_s - 1.45) for time_s in range(21)}
    rows = "".join(f"{time_s},{place.real},{place.imag}\n" for time_s, place in places.items())
    (tmp_path / "track.csv").write_text("time_s,x_m,y_m\n" + rows)
    moving = {"users.count": 1, "mobility.trace": str(tmp_path / "track.csv")}
    return {**TWO, **PROMPT, **moving, "handover.hysteresis_db": 0.0}


def one_task(in_world, **changes):
    heard = []
    network = Network(in_world, on_packets=lambda packets, _: heard.append(packets), metered=False)
    network.dispatch(task(**changes), [0], [0])
    [attempt] = network.wait()
    network.flush()
    return attempt, Packets.joined(heard)


@pytest.mark.parametrize("values", [{}, SCHEDULED], ids=["own band", "scheduled"])
def test_an_upload_pauses_for_a_handover_and_resumes_with_no_packet_twice(values, crossing):
    seamless, _ = one_task(
        world(crossing, values, {"handover.interruption_s": 0.0}), upload_bits=2_400_000
    )
    in_world = world(crossing, values, {"handover.interruption_s": 0.3})
    paused, packets = one_task(in_world, upload_bits=2_400_000)
    [switch_s] = in_world.handovers(0, 9)["time_s"]
    assert (paused.outcome, paused.platform, paused.end_platform) == ("delivered", 0, 1)
    assert (paused.packets_sent, paused.bits_sent, packets.lost.size) == (200, 2_400_000, 200)
    assert not ((packets.time_s > switch_s + 1e-9) & (packets.time_s < switch_s + 0.3)).any()
    assert paused.upload_s - seamless.upload_s == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("model", ["unicast", "broadcast"])
def test_a_download_outlasts_a_handover(model, crossing):
    values = {"downlink.model": model, "downlink.max_repairs": 0, "downlink.margin_db": 0.5}
    in_world = world(crossing, values, {"handover.interruption_s": 0.3})
    attempt, _ = one_task(in_world, download_bits=6_000_000, upload_bits=8)
    unbroken_s = 6_000_000 / in_world.downlink_bps(np.array([0]), 1.5)[0]
    assert attempt.delivered
    # A broadcast is a little slower, and what it lost is sent again only once it is over.
    slack_s = 0.005 if model == "unicast" else 0.03
    assert attempt.download_s == pytest.approx(unbroken_s + 0.3, abs=slack_s)


@pytest.mark.parametrize("values", [{}, SCHEDULED, {"downlink.model": "broadcast"}])
def test_a_user_who_leaves_the_coverage_drops_out_and_is_not_eligible(values, crossing):
    # A platform stands 21.5 degrees high from the middle, and 21.65 from 400 m nearer.
    in_world = world(crossing, values, {"platforms.min_elevation_deg": 21.65})
    network = Network(in_world, start_s=0.0)
    network.dispatch(task(download_bits=10**6, upload_bits=10**7), [0], [0])
    [attempt] = network.wait()
    times_s = attempt.end_s + np.array([-1e-6, 1e-6])
    assert (attempt.outcome, attempt.end_platform) == ("out_of_coverage", -1)
    assert in_world.channel.serving(0, times_s).tolist() == [0, -1]
    assert (network.eligible().tolist(), network.observe().platform.tolist()) == ([False], [-1])


def test_platforms_divide_their_own_bands_and_interfere_only_on_a_shared_one():
    def upload_s(others, **values):
        spread = {"users.radius_m": 50e3, "users.count": 12, "access.interference": True}
        network = Network(world(TWO, SCHEDULED, spread, values))
        platform = network.observe().platform
        first, second = np.flatnonzero(platform == 0)[:2]
        users = [first, *{"own": [second], "foreign": [platform.argmax()], "none": []}[others]]
        network.dispatch(task(upload_bits=250_000), users, [0] * len(users))
        return next(attempt.upload_s for attempt in network.wait() if attempt.user == first)

    apart = {"access.platform_bands": "separate"}
    assert upload_s("foreign", **apart) == upload_s("none") < upload_s("own", **apart) / 1.5
    assert upload_s("foreign") > 1.5 * upload_s("none")
