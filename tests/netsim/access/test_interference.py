import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import Network
from netsim.access.uplink import Uplink, controlled_power_dbm
from netsim.radio import beams
from tests.netsim.access.cells import BEAMS, STEADY_SNR_DB
from tests.worlds import STEADY, attempts, constant_load, task, world

DROPS, SPACING, ALTITUDE_M = 150, 0.0668, 600e3


def in_hexagons(centres, rng):
    """A uniform point in the hexagon of spacing 1 about each centre."""
    corner = np.pi / 6 + 2 * np.pi / 3 * rng.integers(3, size=len(centres))
    spans = np.exp(1j * (corner[:, None] + [0, 2 * np.pi / 3])) / math.sqrt(3)
    point = (spans * rng.random(spans.shape)).sum(axis=1)
    return centres + np.column_stack([point.real, point.imag])


@pytest.mark.parametrize(
    ("rings", "reuse", "published_db"), [(4, 1, [-4.1, -1.1, 2.7]), (6, 3, [5.2, 7.1, 9.0])]
)
def test_uplink_cases_9_and_10_of_tr_38821(rings, reuse, published_db, tmp_path):
    """Table 6.1.1.2-2: a satellite at 600 km, one user a beam, and the inner 19 beams counted."""
    centres = beams.hex_centres(rings)
    uv = SPACING * in_hexagons(np.tile(centres, (DROPS, 1)), np.random.default_rng(0))
    places = beams.ground_of(uv, ALTITUDE_M)
    np.savetxt(tmp_path / "users.csv", places, delimiter=",", header="x_m,y_m", comments="")
    satellite = world(
        {"users.count": len(places), "users.table": str(tmp_path / "users.csv")},
        {"access.beams": len(centres), "access.reuse": reuse, "access.interference": True},
        {"link.model": "capacity", "link.bandwidth_hz": 360e3},
        {"link.shared_bandwidth_hz": reuse * 360e3, "channel.altitude_m": ALTITUDE_M},
        {"channel.model": "tr38811", "channel.environment": "rural", "channel.blockage": False},
        {"channel.aperture_radius_m": 1.0, "channel.beam_spacing": SPACING},
        {"channel.haps_gain_dbi": 30.0, "channel.extra_loss_db": 0.0},
        {"channel.noise_figure_db": 0.0, "channel.antenna_temp_k": 10 ** ((30 - 1.1) / 10)},
    )
    uplink, cells, now_s = Uplink(satellite), np.arange(len(centres)), np.zeros(1)
    sinr = []
    for users in np.arange(len(places)).reshape(DROPS, -1):
        power = uplink.power(users, 360e3, 0.0)
        inr = uplink.inr(users, cells, power[:, None], now_s, fading=False)[:, 0]
        snr = satellite.channel.snr_in(cells, users, now_s, fading=False)
        sinr.append((snr * uplink.scale(360e3, power, inr))[:19])
    assert 10 * np.log10(np.percentile(sinr, [5, 50, 95])) == pytest.approx(published_db, abs=0.3)


@pytest.fixture(scope="module")
def seven():
    return world(BEAMS)


@given(st.lists(st.integers(0, 23), min_size=1, unique=True), st.floats(0, 3))
def test_an_added_interferer_helps_nobody_and_spares_its_own_beam(seven, users, time_s):
    users, times_s, uplink = np.array(users), np.array([time_s]), Uplink(seven)
    cells, power = seven.channel.serving(users, times_s), np.ones((users.size, 1))
    rise = uplink.inr(users, cells, power, times_s)
    rise -= uplink.inr(users[1:], cells[1:], power[1:], times_s)
    assert rise[cells[0]] == pytest.approx(0, abs=1e-9)
    assert (np.delete(rise, cells[0]) > 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_sender_in_another_beam_delays_an_upload_unless_the_band_differs(seed):
    def upload_s(users, **values):
        ideal = {"seed": seed, "link.model": "capacity", "access.allocator": "equal"}
        network = Network(world(BEAMS, ideal, values), metered=False)
        network.dispatch(task(), users, [0] * len(users))
        return next(attempt.upload_s for attempt in network.wait() if attempt.user == users[0])

    beam = Network(world(BEAMS, {"seed": seed})).observe().beam
    inner, outer = np.argmin(beam), np.argmax(beam)
    assert upload_s([inner, outer]) > upload_s([inner])
    if beam[inner] == 0:  # Under reuse 3 the middle beam has a colour to itself.
        thirds = {"access.reuse": 3}
        assert upload_s([inner, outer], **thirds) == upload_s([inner], **thirds)


def test_background_traffic_interferes_through_the_victims_beam():
    loaded = world(BEAMS, constant_load(0.1))
    seen, everyone, now_s = Network(loaded).observe(), np.arange(24), np.ones(24)
    for user in everyone:
        heard = loaded.channel.snr_in(np.full(24, seen.beam[user]), everyone, now_s, fading=False)
        inr = 0.1 * heard[seen.beam != seen.beam[user]].sum() * 250e3 / 3e6
        assert seen.snr_db[user] - seen.sinr_db[user] == pytest.approx(10 * math.log10(1 + inr))
    quiet = Network(world(BEAMS, constant_load(0.0))).observe()
    assert quiet.sinr_db == pytest.approx(quiet.snr_db)
    assert (seen.cohort_uplink_bps <= quiet.cohort_uplink_bps).all()


def test_uploads_leave_the_background_as_the_seed_fixed_it(seven):
    busy, idle = Network(seven), Network(seven)
    busy.dispatch(task(deadline_s=0.5), range(24), [0] * 24)
    busy.wait()
    idle.wait(until_s=busy.now_s)
    assert np.array_equal(busy.observe().volume, idle.observe().volume)


def test_power_control_gives_the_values_of_ns3_and_of_ts_38213():
    assert controlled_power_dbm(-90, 1, 84.9951, 25 * 180e3) == pytest.approx(8.9745, abs=1e-3)
    asked_dbm = controlled_power_dbm(-80, 0.8, np.array([110, 125]), 4 * 180e3)
    assert asked_dbm == pytest.approx([14.02, 26.02], abs=5e-3)


@pytest.mark.parametrize(
    ("band_hz", "sinr_db"),
    # Noise is -116.42 dBm in a block. In 25 MHz the target would take more than the full power.
    [(250e3, 16.42), (2e6, 16.42), (25e6, STEADY_SNR_DB - 20)],
)
def test_below_the_cap_power_control_holds_the_sinr_whatever_the_share(band_hz, sinr_db):
    control = {"access.target_power_dbm": -100.0, "access.allocator": "equal"}
    link = {"link.model": "capacity", "link.shared_bandwidth_hz": band_hz}
    [attempt] = attempts(world(STEADY, control, link), [0])
    assert attempt.sinr_db == pytest.approx(sinr_db, abs=0.01)


def test_a_battery_lasts_longer_under_power_control():
    # At -100 + 1.43 + 105.5 = 6.93 dBm the radio draws 0.114 W, and at full power 0.670 W.
    control = {"access.target_power_dbm": -100.0, "link.model": "capacity"}
    in_world = world(STEADY, control, {"devices.battery_j": 0.05, "access.interval_s": 0.002})
    [attempt] = attempts(in_world, [0])
    assert attempt.outcome == "battery"
    assert (attempt.upload_s, attempt.radio_j) == pytest.approx((0.05 / 0.114, 0.05), rel=0.003)
