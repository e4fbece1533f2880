"""Whole runs in a world that moves."""

import pytest

import scenarios
from tests.netsim.world.test_own_channel import EXAMPLE
from tests.scenarios import small

MOVING = {
    "mobility.model": "waypoint",
    "channel.speed_m_s": 50.0,
    "users.radius_m": 8e3,
    "platforms.circle_radius_m": 50.0,
    "platforms.beams_fixed_to": "platform",
    "access.beams": 7,
}


@pytest.mark.parametrize("model", ["tr38811", f"{EXAMPLE}:Blockage"], ids=["tr38811", "own"])
def test_a_stopped_run_continues_to_the_same_bytes(tmp_path, model):
    scenario = small.small(small.NO_TRAINING, MOVING, {"channel.model": model})
    whole = scenarios.run(scenario, tmp_path / "whole")
    with scenarios.Simulation(scenario, tmp_path / "stopped") as simulation:
        simulation.step()
        simulation.step()
    scenarios.run(scenario, tmp_path / "stopped")
    assert small.contents(tmp_path / "stopped") == small.contents(tmp_path / "whole")
    assert len(whole.handovers) > 10
    start = whole.positions.query("time_s == 0")
    assert start[["x_m", "beam"]].equals(whole.users[["x_m", "beam"]])
