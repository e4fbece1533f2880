import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from netsim import InputError
from netsim.radio.geometry import LIGHT_SPEED_M_S
from netsim.world.steps import Steps, starts_s
from tests.worlds import motion, world

#: Speeds from 1 to 20 m/s.
WIDE = {"speed_m_s": 10.5, "speed_spread": 9.5 / 10.5}


def table(tmp_path, text, name="tracks.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("time_s", [0.0, 60.0])
def test_waypoint_is_in_its_steady_state_from_the_start(time_s):
    walk, now = motion("waypoint", 10_000, 200.0, **WIDE), (np.arange(10_000), np.array(time_s))
    assert np.mean(np.abs(walk.place(*now)) < 100) == pytest.approx(0.47, abs=0.02)
    assert np.abs(walk.place(*now)).max() <= 200


@pytest.mark.parametrize("time_s", [0.0, 7.0, 30.0])
def test_the_share_who_pause_is_steady_too(time_s):
    walk = motion("waypoint", 4000, 100.0, 10.0, pause_s=9.054)  # As long as the mean leg.
    speed_m_s = walk.speed_m_s(np.arange(4000), np.array(time_s))
    assert np.mean(speed_m_s < 5) == pytest.approx(0.5, abs=0.03)


def test_waypoint_keeps_the_tie_of_nearness_to_traffic():
    still, moving = (world({"mobility.model": model}).users for model in ("static", "waypoint"))
    distances_m = (np.hypot(users.x_m, users.y_m) for users in (still, moving))
    assert stats.spearmanr(*distances_m).statistic == pytest.approx(1)


def test_gauss_markov_stays_uniform_within_its_rim():
    places = motion("gauss_markov", 2000, 100.0, 10.0).place(np.arange(2000), np.array(50.0))
    assert np.abs(places).max() <= 100
    assert stats.kstest(np.abs(places / 100) ** 2, "uniform").statistic < 0.04


@pytest.mark.parametrize("model", ["waypoint", "gauss_markov"])
def test_nobody_jumps_and_a_speed_of_0_stands(model):
    times_s = np.arange(0, 19, 0.03)[:, None]
    places = motion(model, 20, 40.0, 30.0).place(np.arange(20), times_s)
    assert np.abs(np.diff(places, axis=0)).max() == pytest.approx(0.9)
    standing = motion(model, 20, 40.0, 0.0).place(np.arange(20), times_s)
    assert np.abs(standing - standing[0]).max() < 1e-9


@settings(max_examples=30)
@given(st.lists(st.floats(0, 500), min_size=1, max_size=8))
def test_steps_read_the_same_in_any_order(times_s):
    def draw(period, total):
        return {"sum": (total + starts_s(period))[:, None]}, total + period

    steps, times_s = Steps(draw, 0), np.array(times_s)
    step = np.floor(times_s * 10 + 1e-8)
    expected = step // 40 * (step // 40 - 1) / 2 + step / 10
    assert [steps.at(["sum"], 0, time_s)[0] for time_s in times_s] == pytest.approx(expected)
    assert steps.at(["sum"], 0, times_s)[0] == pytest.approx(expected)


def test_a_look_back_is_not_drawn_again_from_the_start():
    drawn = []
    steps = Steps(lambda period, _: (drawn.append(period) or {"x": np.zeros((40, 1))}, 0), 0)
    for time_s in (4000.0, 3950.0):
        steps.at(["x"], 0, np.array(time_s))
    assert len(drawn) < 1001 + 10


def test_the_world_is_the_same_however_it_is_read():
    values = {"users.count": 8, "users.radius_m": 2e3, "channel.speed_m_s": 60.0, "rain.cells": 2}
    values |= {"mobility.model": "waypoint", "channel.model": "tr38811", "access.beams": 7}
    whole, cut = (world(values, {"platforms.count": 2, "platforms.spacing_m": 2e3}) for _ in "ab")
    cut.channel.snr(3, np.array([33.0]))
    parts = [cut.tables(*span) for span in [(0, 1.0), (1.0, 1.0), (1.0, 7.33), (7.33, 26)]]
    for name, columns in whole.tables(0, 26).items():
        assert columns["time_s"].size > 20
        for column, values in columns.items():
            assert np.concatenate([part[name][column] for part in parts]).tolist() == list(values)


def test_tracks_are_followed_there_and_back(tmp_path):
    path = table(tmp_path, "time_s,id,x_m,y_m\n0,a,0,0\n10,a,100,0\n4,b,0,50\n6,b,0,70\n")
    tracked = world({"users.count": 3, "mobility.trace": path})
    times_s = np.array([0, 2.55, 5, 10, 12.5, 21])
    assert tracked.motion.place(0, times_s) == pytest.approx([0, 25.5, 50, 100, 75, 10])
    assert tracked.motion.place(1, times_s) == pytest.approx([50j, 50j, 60j, 70j, 70j, 50j])
    assert tracked.motion.travelled_m(1, np.array(10.0)) == pytest.approx(20 + 8 * 0.1)
    assert 0 < tracked.users.x_m[2] < 100


def test_motion_that_the_file_does_not_hold_is_told_of(tmp_path, caplog):
    caplog.set_level("INFO")
    path = table(tmp_path, "time_s,id,x_m,y_m\n0,a,0,0\n10,a,100,0\n4,b,0,50\n6,b,0,70\n")
    world({"users.count": 1, "mobility.trace.path": path, "mobility.trace_start_s": 3.0})
    assert "ends at 7 simulated s" in caplog.text
    assert "stands" not in caplog.text
    world({"users.count": 2, "mobility.trace": path})
    assert "for 40% of the file's time" in caplog.text
    for section in ("mobility", "platforms"):
        with pytest.raises(InputError, match=f"{section}.trace_start_s = 11 is past the last fix"):
            world({f"{section}.trace.path": path, f"{section}.trace_start_s": 11.0})


def test_files_in_degrees_share_one_centre(tmp_path):
    users = table(tmp_path, "time_s,lat,lon\n0,45,7\n10,45.001,7\n")
    flight = table(
        tmp_path, "time_s,lat,lon,altitude_m\n0,45.18,7,20000\n9,45.2,7,21000\n", "p.csv"
    )
    both = world({"users.count": 1, "mobility.trace": users, "platforms.trace": flight})
    assert both.channel.elevation_deg == pytest.approx([44.8], abs=0.15)  # 20 km north, 20 km up.
    assert both.platform_positions(9, 10)["altitude_m"] == pytest.approx([21_000])

    stated = {
        "mobility.trace.centre_latitude_deg": 45.0,
        "platforms.trace.centre_latitude_deg": 4.0,
    }
    stated |= {f"{key}.trace.centre_longitude_deg": 7.0 for key in ("mobility", "platforms")}
    with pytest.raises(InputError, match="different centres"):
        world({"mobility.trace": users, "platforms.trace": flight}, stated)


def test_a_place_keeps_its_line_of_sight_and_shadowing(tmp_path):
    path = table(tmp_path, "time_s,x_m,y_m\n0,30000,0\n20,30000,600\n")
    urban = world({"users.count": 1, "mobility.trace": path, "channel.model": "tr38811"})
    there, back = np.split(np.delete(urban.positions(0, 40.1, 0.1)["snr_db"], 200), 2)
    assert there == pytest.approx(back[::-1], abs=1e-3)
    assert np.ptp(there) > 25


def test_line_of_sight_has_the_tables_chance_and_changes_over_tens_of_metres():
    values = {"mobility.model": "gauss_markov", "channel.speed_m_s": 10.0, "users.count": 600}
    urban = world(values, {"channel.model": "tr38811", "mobility.heading_spread_deg": 0.0})
    clear = urban.positions(0, 8)["line_of_sight"].reshape(8, -1)
    clear = clear[:, np.abs(urban.channel.elevation_deg - 30) < 4.9]
    assert clear.mean() == pytest.approx(0.493, abs=0.05)
    assert (clear[1:] != clear[:-1]).mean() == pytest.approx(0.195, abs=0.03)


@pytest.mark.parametrize(
    ("values", "speed_m_s"),
    [
        ({"mobility.model": "gauss_markov", "channel.speed_m_s": 12.0}, 12.0),
        ({"mobility.model": "waypoint", "channel.speed_m_s": 0.0}, 0.1),
        ({"platforms.circle_radius_m": 3e3, "platforms.speed_m_s": 90.0}, 0.833),
    ],
)
def test_the_users_own_speed_sets_its_fading(values, speed_m_s):
    channel = world(values, {"channel.k_factor": 0.0}).channel
    users, times_s = np.arange(200)[:, None], np.linspace(0, 15, 100)
    lag_s = 0.2 * LIGHT_SPEED_M_S / 2e9 / speed_m_s
    now, later = (
        channel.snr(users, t) / channel.slow_snr(users, t) for t in (times_s, times_s + lag_s)
    )
    correlation = np.corrcoef(now.ravel(), later.ravel())[0, 1]
    assert correlation == pytest.approx(special.j0(2 * np.pi * 0.2) ** 2, abs=0.04)


def test_a_platform_on_a_circle():
    circling = world({"users.count": 1, "users.radius_m": 0.0, "platforms.circle_radius_m": 3e3})
    x_m, y_m, _ = circling.platforms.position(np.array([0, 754 / 4, 754]))
    assert (x_m + 1j * y_m).ravel() == pytest.approx([3000j, -3000, 3000j], abs=1)
    assert circling.channel.elevation_deg == pytest.approx([90 - 8.53], abs=0.05)


def test_stations_are_a_spacing_apart_and_the_backhaul_has_its_rate_and_delay():
    values = {"platforms.backhaul_bps": 1e6, "platforms.backhaul_delay_s": 0.02}
    platforms = world(
        values, {"platforms.count": 3, "platforms.spacing_m": 15e3 * 3**0.5}
    ).platforms
    assert np.abs(platforms.station - np.roll(platforms.station, 1)) == pytest.approx(15e3 * 3**0.5)
    assert platforms.backhaul_s(5e5, 0.0) == pytest.approx(0.52 + 25e3 / LIGHT_SPEED_M_S, abs=1e-7)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mobility.model": "waypoint", "mobility.speed_spread": 1.0}, "no steady state"),
        ({"mobility.model": "waypoint", "users.radius_m": 0.0}, "needs room"),
        ({"mobility.model": "waypoint", "mobility.trace": "a.csv"}, "one of the two"),
        ({"mobility.model": "waypoint", "link.trace": "a.csv"}, "the trace fixes the rate"),
        (
            {"mobility.model": "waypoint", "users.count": 20_000, "access.beams": 19},
            "380,000 links",
        ),
    ],
)
def test_what_cannot_work_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        world(values)


@pytest.mark.parametrize(
    ("values", "height_m", "message"),
    [({"platforms.count": 2}, 20e3, "a track for each"), ({}, 2, "comes down to 2 m")],
)
def test_a_flight_that_cannot_serve_is_refused(tmp_path, values, height_m, message):
    path = table(tmp_path, f"time_s,x_m,y_m,altitude_m\n0,0,0,{height_m}\n9,5,5,20000\n")
    with pytest.raises(InputError, match=message):
        world(values, {"platforms.trace": path})
