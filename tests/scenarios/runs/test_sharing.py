"""What runs can have in common: their labels, and their world."""

import pytest

import scenarios
from netsim.world.traffic.cox import CoxTraffic
from scenarios.runs.worlds import Worlds
from tests.scenarios.small import NO_TRAINING, contents, run, small

DATA = ["dirichlet_alpha", "js_divergence"]


@pytest.mark.parametrize(
    ("unswept", "swept"),
    [
        ({}, {"selection.volume_weight": 0.0}),
        ({}, {"channel.extra_loss_db": 14.0, "traffic.window_s": 10.0}),
        ({}, {"link.trace": "link.up", "link.trace.encoding": "utf-8"}),
        ({"link.trace": "link.up"}, {"link.trace": "none", "link.model": "nr"}),
    ],
)
def test_labels_from_another_scenario(tmp_path, monkeypatch, unswept, swept):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.up").write_text("100\n200\n")
    base = small(NO_TRAINING, {"training.rounds": 1}, unswept)
    own = base.with_values(swept)
    first, other = scenarios.run(base, "base"), scenarios.run(own, "own")
    paired = scenarios.run(own.with_labels_from(base), "paired")
    assert not other.users[DATA].equals(first.users[DATA])
    assert paired.users[DATA].equals(first.users[DATA])
    assert paired.selection.equals(other.selection)
    assert contents(scenarios.run("paired/scenario.toml", "again").folder) == contents(
        paired.folder
    )


def test_keys_that_deal_the_same_labels_leave_no_table():
    swept = small({"round.deadline_s": 9.0, "devices.battery_j": 2.0, "seed": 3})
    assert swept.with_labels_from(small()) == swept


def test_runs_that_share_a_world_draw_its_traffic_once_and_are_the_same(tmp_path, monkeypatch):
    other = NO_TRAINING | {"selection.policy": "random"}
    alone, worlds, drawn = run(tmp_path / "alone", other), Worlds(), []
    draw = CoxTraffic.counts
    monkeypatch.setattr(CoxTraffic, "counts", lambda *given: drawn.append(given[1]) or draw(*given))
    run(tmp_path / "first", NO_TRAINING, worlds=worlds)
    assert contents(run(tmp_path / "shared", other, worlds=worlds).folder) == contents(alone.folder)
    assert sorted(drawn) == list(range(max(drawn) + 1))
    assert not run(tmp_path / "seed", other, {"seed": 1}, worlds=worlds).users.equals(alone.users)
