import numpy as np
import pytest

from netsim import Network
from tests.worlds import attempts, world

USERS, TIMES_S = np.arange(9), np.linspace(1, 9, 9)
WET = {
    "users.count": 9,
    "traffic.window_s": 2.0,
    "channel.carrier_hz": 30e9,
    "channel.user_gain_dbi": 25.0,
    "channel.speed_m_s": 0.1,
    "rain.cells": 1,
    "rain.cell_radius_m": 1e6,
    "rain.mean_wet_s": 1e6,
    "rain.exceeded_percent": 1.0,
}
CHANGES = ["no_traffic", "no_loss", "median_cpu", "median_link", "no_rain"]


@pytest.fixture(scope="module", params=["static", "gauss_markov"])
def values(request):
    return WET | {"mobility.model": request.param}


@pytest.fixture(scope="module")
def wet(values):
    return world(values)


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_that_of_its_key_and_touches_only_its_user(values, wet, change):
    before = attempts(wet, [100] * 9, deadline_s=3.0)
    user = max(before, key=lambda attempt: attempt.packets_lost).user
    quick = wet.what_if(**{change: True}, users=[user])
    keyed = world(values, {f"what_if.{change}": True, "what_if.users": [user]})
    after = attempts(quick, [100] * 9, deadline_s=3.0)
    assert repr(after) == repr(attempts(keyed, [100] * 9, deadline_s=3.0))
    assert [repr(a) != repr(b) for a, b in zip(after, before, strict=True)] == list(user == USERS)
    assert repr(attempts(wet, [100] * 9, deadline_s=3.0)) == repr(before)


def test_each_change_does_what_it_says(values, wet):
    changed = {change: wet.what_if(**{change: True}) for change in CHANGES}
    assert not Network(changed["no_traffic"]).observe().volume.any()
    assert not changed["no_traffic"].traffic.load(USERS, TIMES_S).any()
    assert not any(attempt.packets_lost for attempt in attempts(changed["no_loss"], [0] * 9))
    assert (changed["median_cpu"].users.cpu_hz == np.median(wet.users.cpu_hz)).all()

    dry = world(values, {"rain.cells": 0}).channel
    assert changed["no_rain"].channel.snr(USERS, TIMES_S) == pytest.approx(dry.snr(USERS, TIMES_S))
    both, now_s = changed["no_rain"].what_if(median_link=True), np.full(9, 5.0)
    median = np.median(dry.slow_snr(USERS, now_s))
    assert both.channel.slow_snr(USERS, now_s) == pytest.approx(median)


def test_a_user_who_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="names user 9"):
        world(WET, {"what_if.users": [9]})
