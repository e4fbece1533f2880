import numpy as np
import pytest

from netsim import Network
from netsim.records import Packets
from tests.worlds import STEADY, attempts, constant_load, world

CHURN = {"availability.mean_online_s": 6.0, "availability.mean_offline_s": 2.0}
RAIN = {
    "rain.cells": 1,
    "rain.mean_wet_s": 5.0,
    "rain.mean_dry_s": 15.0,
    "channel.carrier_hz": 30e9,
}


@pytest.mark.parametrize("silences", [True, False])
def test_offline_users_fall_silent_unless_told_otherwise(silences):
    churning = world(CHURN, constant_load(0.1), {"availability.silences_traffic": silences})
    packets = Packets.joined(list(churning.traffic.packets(0)))
    online = churning.availability.online(packets.user, packets.time_s)
    assert online.mean() == (1 if silences else pytest.approx(0.75, abs=0.06))


def test_a_trace_says_who_is_online_and_when_they_leave(tmp_path):
    path = tmp_path / "online.csv"
    path.write_text("user,start_s,end_s\n0,0,10\n1,0,1.5\n1,4,6\n2,3,9\n")
    traced = world(STEADY, {"users.count": 3, "availability.trace": path})
    assert Network(traced).observe().eligible.tolist() == [True, True, False]
    stays, leaves = attempts(traced, [250, 250])
    assert (stays.outcome, leaves.outcome) == ("delivered", "unavailable")
    assert leaves.end_s == pytest.approx(1.5)
    assert traced.availability.online(np.arange(3), np.full(3, 12.0)).tolist() == [1, 0, 0]
    assert attempts(traced, [5000])[0].delivered  # Online across the end of the loop.
    later = {"users.count": 3, "availability.trace": path, "availability.trace_start_s": 2.5}
    assert Network(world(STEADY, later)).observe().eligible.tolist() == [True, False, True]


def test_neighbours_are_rained_on_together():
    rainy, everyone = world(RAIN), np.arange(200)
    loss_db = np.array([rainy.channel.rain_db(everyone, np.full(200, t)) for t in range(4000)])
    under_cell = loss_db.any(axis=0)
    positions = np.column_stack([rainy.users.x_m, rainy.users.y_m])[under_cell]
    assert 1 < under_cell.sum() < 50
    assert np.linalg.norm(positions - positions[:, None], axis=2).max() <= 30e3
    wet = loss_db[:, under_cell] > 0
    assert (wet == wet[:, :1]).all()
    assert wet.mean() == pytest.approx(0.25, abs=0.05)


def test_a_shower_takes_its_itu_attenuation_off_the_snr(tmp_path):
    # At 30 GHz and 30 degrees in Ottawa, the itur package gives 13.1 dB for 0.1% of the year.
    (tmp_path / "users.csv").write_text("x_m,y_m\n34400,0\n")
    one = {"users.count": 1, "users.table": tmp_path / "users.csv", "rain.cell_radius_m": 1e5}
    wet, dry = world(RAIN, one).channel, world(RAIN, one, {"rain.cells": 0}).channel
    times_s = np.arange(200.0)
    loss_db = 10 * np.log10(dry.snr(0, times_s) / wet.snr(0, times_s))
    assert set(loss_db.round(1)) == {0, 13.1}
