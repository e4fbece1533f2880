"""Whole runs, with all that users compete for at once."""

import pytest

from tests.scenarios.small import NO_TRAINING, ROOT, contents, run

AIR = {
    "training.rounds": 3,
    "traffic.window_s": 1.0,
    "access.beams": 7,
    "access.reuse": 3,
    "access.interference": True,
    "access.target_power_dbm": -95.0,
    "downlink.model": "broadcast",
    "link.model": "nr",
    "link.shared_bandwidth_hz": 3e6,
    "round.payload_bits": 300_000,
    "export.packets": True,
}
MOVING = {"mobility.model": "waypoint", "channel.speed_m_s": 30.0, "channel.model": "tr38811"}


@pytest.mark.parametrize(
    "values",
    [
        {
            "access.allocator": "min_latency",
            "round.partial_work": True,
            "round.over_selection": 1.5,
        },
        {"access.allocator": f"{ROOT}/examples/allocator.py:ShortestFirst"}
        | {"round.mode": "async", "round.buffer": 2, "channel.environment": "rural", **MOVING},
    ],
    ids=["sync", "async and moving"],
)
def test_a_run_that_is_stopped_after_every_round_ends_with_the_same_bytes(values, tmp_path):
    whole = run(tmp_path / "whole", NO_TRAINING, AIR, values)
    delivered = whole.clients[whole.clients.outcome == "delivered"]
    assert len(delivered) and delivered.bandwidth_hz.between(1, 1e6 + 1).all()
    assert (whole.band.used_hz <= whole.band.band_hz).all() and whole.band.noise_rise_db.max() > 0

    for index in (1, 2):

        def stop(task, done, total, index=index):
            if (task, done) == ("Rounds", index):
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "cut", NO_TRAINING, AIR, values, progress=stop)
    run(tmp_path / "cut", NO_TRAINING, AIR, values)
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")
