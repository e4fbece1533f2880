import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import Network
from netsim.access.uplink import Uplink, controlled_power_dbm
from tests.netsim.access.cells import BEAMS, STEADY_SNR_DB
from tests.worlds import STEADY, attempts, constant_load, task, world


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


def test_power_control_makes_up_for_a_part_of_the_loss():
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
