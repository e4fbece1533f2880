"""Beams, several platforms, handover and coverage."""

import math

import numpy as np
import pytest

from netsim import InputError, Network, Outcome
from netsim.records import Packets
from tests.worlds import STEADY, attempts, constant_load, task, two_cells, world

EVERYONE, START_S = np.arange(200), np.zeros(200)
AT_ONCE = {
    f"handover.{key}": 0.0
    for key in ("hysteresis_db", "trigger_s", "filter_k", "preparation_s", "interruption_s")
}
BUSY = {
    "users.count": 30,
    "mobility.model": "waypoint",
    "channel.speed_m_s": 30.0,
    "channel.model": "tr38811",
    "platforms.count": 3,
    "access.beams": 7,
}


def in_every_cell(in_world, users, times_s):
    cells = np.arange(in_world.cells.count)
    return in_world.channel.snr_in(cells, users[:, None], times_s[:, None], fading=False)


@pytest.mark.parametrize("platforms", [1, 3])
@pytest.mark.parametrize("beams", [7, 19])
def test_beams_cover_the_users_and_the_strongest_serves(beams, platforms):
    flat = world({"platforms.count": platforms})
    beamed = world({"platforms.count": platforms, "access.beams": beams})
    serving = beamed.channel.serving(EVERYONE, START_S)
    assert serving.tolist() == in_every_cell(beamed, EVERYONE, START_S).argmax(axis=1).tolist()
    assert np.unique(serving % beams).size == beams
    below_peak_db = flat.channel.mean_snr_db - beamed.channel.mean_snr_db
    assert 0 <= below_peak_db.min() < 0.5
    assert 2 < below_peak_db.max() < 6


@pytest.mark.parametrize("antenna", ["aperture", "array"])
def test_a_user_on_a_beams_axis_has_its_gain(tmp_path, antenna):
    values = {"platforms.count": 2, "access.beams": 7, "channel.beam_spacing": 0.3}
    values |= {"channel.antenna": antenna}
    aim_m = world(values).cells.aim_m
    (path := tmp_path / "users.csv").write_text(
        "x_m,y_m\n" + "".join(f"{x},{y}\n" for x, y in aim_m)
    )
    placed = {"users.count": 14, "users.table": path}
    aimed, flat = world(values, placed), world(placed, {"platforms.count": 2})
    assert aimed.channel.serving(np.arange(14), START_S[:14]).tolist() == list(range(14))
    element_db = 12 * (math.degrees(math.asin(0.3)) / 65) ** 2 if antenna == "array" else 0
    below_peak_db = flat.channel.mean_snr_db - aimed.channel.mean_snr_db
    assert below_peak_db == pytest.approx(2 * [0, *6 * [element_db]], abs=0.02)


def test_beams_of_a_platform_share_its_fading_and_platforms_do_not():
    both = world({"platforms.count": 2, "access.beams": 7})
    cells = np.arange(14)[:, None]
    fading = both.channel.snr_in(cells, EVERYONE, 3.0) / both.channel.snr_in(
        cells, EVERYONE, 3.0, False
    )
    assert fading[1:7] == pytest.approx(np.tile(fading[0], (6, 1)))
    assert abs(np.corrcoef(fading[0], fading[7])[0, 1]) < 0.2
    serving = both.channel.serving(EVERYONE, START_S)
    assert both.channel.snr(EVERYONE, START_S + 3) == pytest.approx(
        both.channel.snr_in(cells, EVERYONE, 3.0)[serving, EVERYONE]
    )


def test_power_less_coupling_loss_is_what_arrives():
    channel = world(STEADY).channel
    assert channel.noise_dbm == pytest.approx(-173.98 + 53.98 + 5, abs=0.01)
    assert channel.coupling_loss_db(0, START_S[:1]) == pytest.approx(124.49 + 4 - 23, abs=0.01)


def test_beams_that_miss_the_earth_are_refused():
    with pytest.raises(InputError, match="past the horizon"):
        world({"access.beams": 19, "channel.beam_spacing": 0.5})


@pytest.mark.parametrize(
    ("values", "most_dbi"),
    [
        ({"access.beams": 7}, 11),  # 55 degrees wide: (1.614 / sin 27.6)^2.
        ({"channel.aperture_radius_m": 0.5, "channel.haps_gain_dbi": 28.0}, 26),
        ({"channel.antenna": "array", "channel.array_size": 4}, 20),
    ],
)
def test_a_gain_that_the_antenna_cannot_have_is_told_of(caplog, values, most_dbi):
    world()
    world(values, {"channel.haps_gain_dbi": most_dbi})
    assert not caplog.text
    world(values)
    assert f"at most {most_dbi} dBi" in caplog.text


def test_users_who_stay_hand_over_only_if_the_beams_turn():
    values = {"users.count": 40, "access.beams": 7, "platforms.circle_radius_m": 100.0}
    steered, turning = (
        world(values, {"platforms.beams_fixed_to": to}).handovers(0, 2 * math.pi * 4)
        for to in ("ground", "platform")
    )
    assert steered["user"].size == 0
    assert np.median(np.bincount(turning["user"])) in (5, 6)  # One turn passes the six outer beams.


def test_a3_by_hand():
    # The gap passes 2 + 1 dB just before 6 s. The report follows 256 ms later.
    values = {"handover.hysteresis_db": 2.0, "handover.offset_db": 1.0}
    rising = two_cells(lambda time_s: 0.5 * time_s + np.where(time_s > 0, 1e-9, 0), values)
    assert {name: list(column) for name, column in rising.handovers(0, 20).items()} == {
        "time_s": [pytest.approx(6.306)],
        "user": [0],
        "from_platform": [0],
        "from_beam": [0],
        "to_platform": [1],
        "to_beam": [0],
        "ping_pong": [False],
    }
    times_s = np.array([6.305, 6.307, 6.345, 6.347])
    assert rising.channel.serving(0, times_s).tolist() == [0, 1, 1, 1]
    assert rising.channel.connected(0, times_s).tolist() == [True, False, False, True]


def test_the_filter_halves_the_way_every_200_ms():
    values = {"handover.filter_k": 4.0, "handover.hysteresis_db": 6.9}
    stepped = two_cells(lambda time_s: np.where(time_s < 1, 0, 8.0), AT_ONCE, values)
    assert stepped.handovers(0, 4)["time_s"] == pytest.approx([1.5])  # 7 dB after six steps.


@pytest.mark.parametrize(
    "gap_db",
    [lambda time_s: 2.99 * np.sin(time_s), lambda time_s: np.where(time_s % 1 > 0.75, 20, -1)],
    ids=["within the hysteresis", "shorter than the time to trigger"],
)
def test_a_swing_does_not_hand_over(gap_db):
    assert two_cells(gap_db).handovers(0, 12)["user"].size == 0
    assert two_cells(gap_db, AT_ONCE).handovers(0, 12)["user"].size > 2


def test_a_return_within_a_second_is_a_ping_pong():
    def gap_db(time_s):
        return np.where(np.searchsorted([0.95, 1.85, 3.45, 4.45, 4.65], time_s) % 2, 1, -1)

    swinging = two_cells(gap_db, AT_ONCE, {"users.count": 2})
    listed = swinging.handovers(0, 6)
    assert listed["time_s"][::2] == pytest.approx([1, 1.9, 3.5, 4.5, 4.7])
    assert listed["ping_pong"].tolist() == np.repeat([0, 1, 0, 0, 1], 2).tolist()
    assert swinging.handovers(1.5, 2)["ping_pong"].tolist() == [True, True]


def test_with_no_margins_the_strongest_cell_serves():
    busy = world(BUSY, AT_ONCE)
    users, times_s = np.tile(np.arange(30), 100), np.repeat(np.linspace(0, 9, 100), 30)
    strongest = in_every_cell(busy, users, times_s).argmax(axis=1)
    assert busy.channel.serving(users, times_s).tolist() == strongest.tolist()
    assert busy.handovers(0, 9)["user"].size > 100


def test_the_handovers_are_the_changes_of_the_serving_cell():
    busy = world(BUSY)
    times_s = np.arange(9000)[:, None] / 1000 + 0.0005
    serving = busy.channel.serving(np.arange(30), times_s)
    moment, user = np.nonzero(np.diff(serving, axis=0))
    listed = busy.handovers(0, 8.9995)
    assert user.size > 50
    assert listed["user"].tolist() == user.tolist()
    assert listed["time_s"] == pytest.approx(times_s[moment, 0], abs=1e-3)
    assert (listed["from_platform"] * 7 + listed["from_beam"] == serving[moment, user]).all()
    assert (listed["to_platform"] * 7 + listed["to_beam"] == serving[moment + 1, user]).all()
    assert busy.channel.handovers_between(3, 0, 8.9995) == np.count_nonzero(user == 3)


@pytest.mark.parametrize("link", ["shannon", "nr", "capacity"])
def test_an_upload_resumes_after_a_handover_and_counts_each_packet_once(link):
    def upload(interruption_s):
        values = {"handover.interruption_s": interruption_s, "link.model": link}
        crossing = two_cells(lambda t: np.where(t < 1.15, -1e-3, 1e-3), AT_ONCE, values)
        sent = []
        network = Network(crossing, on_packets=lambda packets, kind: sent.append(packets))
        network.dispatch(task(), [0], [0])
        (attempt,) = network.wait()
        network.flush()
        return attempt, Packets.joined(sent).time_s

    (smooth, _), (paused, times_s) = upload(0.0), upload(0.3)
    assert paused.delivered
    assert paused.packets_sent == paused.packets_received == times_s.size == 100
    assert paused.upload_s == pytest.approx(smooth.upload_s + 0.3, abs=1e-3)
    assert not ((times_s > 1.2001) & (times_s < 1.5)).any()


def test_background_traffic_stops_for_a_handover_and_resumes():
    values = {"handover.interruption_s": 1.0}
    crossing = two_cells(lambda t: np.where(t < 1, -1, 1), AT_ONCE, values, constant_load(0.5))
    counts, _ = np.histogram(Packets.joined(list(crossing.traffic.packets(0))).time_s, range(5))
    assert (counts > 0).tolist() == [True, False, True, True]


def test_a_user_is_out_of_coverage_while_it_sees_the_platform_too_low(tmp_path):
    # It is 30 degrees up at 34.4 km, which the user passes at 4.4 s and again at 15.6 s.
    (path := tmp_path / "track.csv").write_text("time_s,x_m,y_m\n0,30050,0\n10,40050,0\n")
    values = {"users.count": 1, "mobility.trace": path, "platforms.min_elevation_deg": 30.0}
    leaving = world(STEADY, values)
    assert leaving.channel.serving(0, np.array([4.2, 4.5, 15.5, 15.9])).tolist() == [0, -1, -1, 0]
    assert leaving.channel.covered_until(0, 4.05) == pytest.approx(4.35, abs=0.051)
    assert leaving.channel.covered_until(0, 5.0) == 5.0
    assert leaving.positions(5, 6)["platform"].tolist() == [-1]
    assert leaving.recent_uplink_bps(np.array([0]), 7.0) == 0
    (attempt,) = attempts(leaving, [10_000])
    assert attempt.outcome is Outcome.OUT_OF_COVERAGE
    assert attempt.end_s == leaving.channel.covered_until(0, 4.05)


def test_a_user_whose_cell_fails_does_not_wait_for_the_time_to_trigger():
    def gap_db(time_s):
        return np.where(time_s < 2, 5, -40)

    values = {"handover.trigger_s": 5.0, "handover.min_snr_db": 10.0}
    assert two_cells(gap_db, values).handovers(0, 9)["time_s"] == pytest.approx([2.05])


def test_users_whom_nobody_covers_are_told_of(caplog):
    partly = world({"platforms.min_elevation_deg": 45.0})
    uncovered = partly.channel.serving(EVERYONE, START_S) < 0
    assert uncovered.tolist() == (partly.channel.elevation_deg < 45).tolist()
    assert f"{uncovered.sum()} of 200 users start out of coverage" in caplog.text
    with pytest.raises(InputError, match="no platform covers any user"):
        world({"handover.min_snr_db": 60.0})
