"""Each answer is held to a real run in which that change was made."""

import numpy as np
import pandas as pd
import pytest

import hapsfl
from scenarios.explain import CHANGES, answers, scenes
from tests.scenarios.small import NO_TRAINING, run, small

BASE = NO_TRAINING | {
    "users.count": 16,
    "traffic.window_s": 1.0,
    "selection.policy": "random",
    "selection.participation": 1.0,
    "training.rounds": 1,
    "round.deadline_s": 1.2,
    "round.payload_bits": 1_000_000,
    "data.samples_per_user": 25,
}
RAIN = {
    "channel.carrier_hz": 30e9,
    "channel.user_gain_dbi": 24.0,
    "channel.speed_m_s": 0.1,
    "rain.cells": 1,
    "rain.cell_radius_m": 1e6,
    "rain.mean_wet_s": 1e6,
    "rain.exceeded_percent": 1.0,
}
BAND = {"link.shared_bandwidth_hz": 1.5e6}
BEAMS = {
    "link.model": "nr",
    "link.shared_bandwidth_hz": 1.5e6,
    "access.beams": 7,
    "access.interference": True,
    "access.allocator": "equal",
    "access.interval_s": 0.05,
    "downlink.model": "broadcast",
    "round.deadline_s": 1.3,
}
RACE = {"selection.participation": 0.5, "round.over_selection": 2, "round.deadline_s": 2.0}
CASES = {
    "rain": RAIN,
    "band": BAND,
    "beams": BEAMS,
    "race": RACE,
    "race on a band": RACE | BAND,
    "platforms": RACE | {"platforms.count": 2, "selection.participation": 0.4},
    "partial work": BAND | {"round.partial_work": True, "round.deadline_s": 1.0},
}
#: Where clients affect each other, an own change takes a real run for each dropout.
MOST_REAL_RUNS = 3


def real(values, users=None):
    """How each user's task ends in round 0 of a real run."""
    simulation = hapsfl.Simulation(small(BASE, values))
    return {report.user: report for report in simulation.step(users).reports}


@pytest.fixture(scope="module")
def explained(tmp_path_factory):
    runs = {name: run(tmp_path_factory.mktemp("run"), BASE, v) for name, v in CASES.items()}
    return {name: result.explain().set_index("user") for name, result in runs.items()}


def truth(case, change, table):
    """By user, whether it arrives in a real run with the change."""
    values = CASES[case]
    if change.name == "no_interference":
        reports = real(values | {"access.interference": False})
    elif change.name == "own_band" and case != "beams":
        reports = real(values | {"link.shared_bandwidth_hz": 1e9})
    elif change.name == "own_band" or change.is_own:
        answers = table[change.column].sort_values().index
        users = {*answers[: MOST_REAL_RUNS // 2], *answers[-(MOST_REAL_RUNS + 1) // 2 :]}
        own = {f"what_if.{change.name}": True}
        reports = {
            user: (
                real(values | own | {"what_if.users": [user]})
                if change.is_own
                else real(values, [user])
            )[user]
            for user in users
        }
    else:
        reports = real(values | {f"what_if.{change.name}": True})
    return {user: reports[user].outcome == "delivered" for user in table.index if user in reports}


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.name)
def test_each_column_is_what_a_real_run_with_that_change_gives(explained, change):
    seen = set()
    for case, table in explained.items():
        if change.column in table:
            expected = truth(case, change, table)
            assert table[change.column][list(expected)].to_dict() == expected, case
            seen |= set(expected.values())
    assert seen == {True, False}


@pytest.mark.parametrize("case", CASES)
def test_the_time_needed_is_the_latency_under_a_long_deadline(explained, case):
    table, values = explained[case], CASES[case]
    asked = list(real(values))
    reports = real(values | {"round.deadline_s": 120.0, "round.over_selection": 1}, asked)
    assert len(table) > 1
    for user, row in table.iterrows():
        report = reports[user]
        assert row.outcome_without_deadline == report.outcome
        expected_s = report.duration_s if report.outcome == "delivered" else np.nan
        assert row.needed_s == pytest.approx(expected_s, abs=1e-9, nan_ok=True)


def test_only_changes_that_apply_have_columns(explained):
    def extra(case):
        return list(explained[case].filter(like="saved_by_"))[4:]

    assert extra("race") == []
    assert extra("rain") == ["saved_by_no_rain"]
    assert extra("beams") == ["saved_by_no_interference", "saved_by_own_band"]


def test_later_rounds_of_an_asynchronous_run_match_real_tasks_at_those_times(tmp_path):
    values = BASE | {"round.mode": "async", "round.buffer": 3, "selection.participation": 0.5}
    result = run(tmp_path, values, {"training.rounds": 5, "round.deadline_s": 1.0})
    table = result.explain().merge(result.tasks.drop(columns="deadline_s"))
    assert table["round"].max() > 0
    for row in table.tail(3).itertuples():
        sizes = {name: getattr(row, name) for name in ("download_bits", "upload_bits", "samples")}

        def attempt(changes, deadline_s, row=row, sizes=sizes):
            harness = hapsfl.Harness(result.simulated.with_values(changes), engine="test")
            harness.network.idle(row.start_s - harness.network.now_s)
            harness.round = row.round
            return harness.exchange([row.user], epochs=row.epochs, deadline_s=deadline_s, **sizes)[
                0
            ]

        assert attempt({}, 100).latency_s == pytest.approx(row.needed_s)
        assert attempt({"what_if.median_cpu": True}, 1.0).delivered == row.saved_by_median_cpu
        assert attempt({"what_if.no_traffic": True}, 1.0).delivered == row.saved_by_no_traffic


MIXES = {
    "async on a band": BAND | {"round.mode": "async", "round.buffer": 2, "training.rounds": 9},
    "async on beams": BEAMS | {"round.mode": "async", "round.buffer": 2, "round.deadline_s": 0.9},
    "batteries": {"devices.battery_j": 1.0, "availability.mean_offline_s": 1.0},
    "moving": {"mobility.model": "waypoint", "channel.speed_m_s": 30.0, "access.beams": 7},
    "adaptive": {"round.deadline_quantile": 0.6, "link.delivery": "best_effort"},
}


@pytest.mark.parametrize("mix", MIXES)
def test_every_round_replays_to_its_stored_rows(tmp_path, mix):
    values = {"training.rounds": 3, "selection.participation": 0.4, "round.deadline_s": 1.0}
    result = run(tmp_path, BASE, values, MIXES[mix])
    replay = answers.replay_of(result)
    rows = replay.tasks.index[replay.tasks.outcome != "run_ended"]
    assert len(rows) >= len(result.clients[result.clients.outcome != "run_ended"]) > 5
    assert all(scenes.find(replay, watched) for watched in scenes.groups(replay, rows))


def test_a_scene_in_mid_run_answers_as_a_replay_from_the_start(tmp_path):
    values = {"training.rounds": 14, "selection.participation": 0.3, "round.deadline_s": 1.0}
    result = run(
        tmp_path, BASE, MIXES["async on a band"], values, {"link.shared_bandwidth_hz": 7e5}
    )
    replay = answers.replay_of(result)
    watched = scenes.groups(replay, replay.tasks.index[replay.tasks.outcome == "deadline_upload"])[
        -1
    ]
    scene = scenes.find(replay, watched)
    assert scene.rows[0] > 0
    whole = type(scene)(watched, range(len(replay.tasks)))
    ours, theirs = (answers.answer(replay, each, [], 60.0)["needed_s"] for each in (scene, whole))
    assert ours == pytest.approx(theirs, abs=1e-5)
    assert min(ours.values()) > 1


@pytest.mark.parametrize("values", [{}, BAND], ids=["apart", "band"])
def test_a_sample_is_a_bounded_part_of_the_whole_table(tmp_path, values):
    result = run(
        tmp_path, BASE, values, {"training.rounds": 3, "users.count": 10, "round.deadline_s": 1.0}
    )
    part = answers.sample(result, 90 if values else 30, 120.0).set_index(["round", "user"])
    whole = result.explain().set_index(["round", "user"])
    assert 0 < part.replayed.sum() < len(part) == len(whole)
    for name in ["needed_s", *part.filter(like="saved_by_")]:
        known = part[name].dropna()
        assert len(known)
        pd.testing.assert_series_equal(known, whole[name][known.index])
