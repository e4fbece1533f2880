"""A run that spares test passes, against the same run with all of them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import scenarios
from scenarios.report.study import curves
from scenarios.results.metrics import to_target
from tests.scenarios.runs.test_resume import stopping_before
from tests.scenarios.small import contents, run, small

LINEAR = {"training.model": "linear", "training.rounds": 8, "training.learning_rate": 1e-5}
THIRD = {"training.evaluate_every": 3}
TESTS, MADE_UP = ["test_loss", "test_accuracy"], ["budget_test_loss", "budget_accuracy"]


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return run(tmp_path_factory.mktemp("full"), LINEAR)


def time_after(run, round_index):
    return float(run.rounds.end_s[round_index] - run.rounds.start_s[0])


def test_only_the_test_scores_have_gaps(full, tmp_path):
    sparse = run(tmp_path, LINEAR, THIRD)
    expected = full.rounds.copy()
    expected.loc[[0, 1, 3, 4, 6], TESTS] = np.nan
    assert_frame_equal(sparse.rounds.drop(columns=MADE_UP), expected, check_exact=True)
    assert sparse.rounds[MADE_UP].isna().all(axis=None)
    assert sparse.tested_rounds["round"].tolist() == [2, 5, 7]
    assert sparse.classes["round"].unique().tolist() == [2, 5, 7]
    for name in ("clients.csv", "partition.csv", "model.safetensors"):
        assert (tmp_path / name).read_bytes() == (full.folder / name).read_bytes()
    np.testing.assert_equal(sparse.metrics, full.metrics)
    line = sparse.plot("accuracy").axes[0].lines[0]
    assert line.get_xdata().tolist() == [3, 6, 8]
    assert line.get_ydata().tolist() == (100 * full.rounds.test_accuracy[[2, 5, 7]]).tolist()


@pytest.mark.parametrize(("after", "more_s"), [(0, -0.01), (0, 0.01), (2, 0.01), (3, 0), (3, 0.01)])
def test_the_model_in_hand_at_the_time_budget_is_scored(full, tmp_path, after, more_s):
    sparse = run(
        tmp_path, LINEAR, THIRD, {"training.time_budget_s": time_after(full, after) + more_s}
    )
    last = after + (more_s > 0)
    assert len(sparse.rounds) == last + 1
    assert sparse.metrics["final_test_loss"] == full.rounds.test_loss[last]
    held = full.rounds.loc[after, TESTS].tolist() if more_s >= 0 else [np.nan] * 2
    np.testing.assert_equal([sparse.metrics[name] for name in MADE_UP], held)


def test_a_target_stops_the_run_at_the_next_test_pass(full, tmp_path):
    target = float(full.rounds.test_accuracy[:3].min())
    sparse = run(tmp_path, LINEAR, THIRD, {"training.target_accuracy": target})
    assert len(sparse.rounds) == sparse.metrics["rounds_to_target"] == 3


def test_a_gap_neither_loses_nor_confirms_a_target():
    def sustained_s(*accuracy):
        index = np.arange(len(accuracy))
        columns = {"round": index, "start_s": index, "end_s": index + 1, "test_accuracy": accuracy}
        rounds = pd.DataFrame(columns).assign(energy_j=1, bits_sent=1)
        return to_target(rounds, 0.5)["time_to_sustained_target_s"]

    assert sustained_s(np.nan, 0.6, np.nan, 0.4, np.nan, 0.6, np.nan, 0.7) == 6
    assert np.isnan(sustained_s(np.nan, 0.4, np.nan, 0.6, np.nan))


def test_stopped_or_made_longer_it_has_the_same_files(full, tmp_path):
    budget = {"training.time_budget_s": time_after(full, 6) + 0.01}
    expected = contents(run(tmp_path / "whole", LINEAR, THIRD, budget).folder)
    shown = []
    for round_index in range(1, 8):
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "cut", LINEAR, THIRD, budget, progress=stopping_before(round_index))
        shown.append(scenarios.Run(tmp_path / "cut").summary())
    assert "not tested yet" in shown[1]
    assert f"accuracy  {full.rounds.test_accuracy[2]:.1%}" in shown[4]
    for shorter in ({"training.rounds": 2}, {"training.time_budget_s": time_after(full, 3) + 0.01}):
        run(
            tmp_path / "grown",
            LINEAR,
            THIRD,
            {"training.time_budget_s": time_after(full, 3)} | shorter,
        )
    for name in ("cut", "grown"):
        assert contents(run(tmp_path / name, LINEAR, THIRD, budget).folder) == expected


def test_a_regression_has_its_columns_from_the_start(tmp_path):
    x = np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)
    data = scenarios.Data((x, x.sum(axis=1)), (x[:50], x[:50].sum(axis=1)))
    rounds = run(tmp_path, LINEAR, THIRD, {"training.rounds": 4}, data=data).rounds
    assert rounds.test_rmse.notna().tolist() == [False, False, True, True]


def test_an_episode_tells_the_accuracy_only_when_it_is_known():
    gym = pytest.importorskip("hapsfl.gym")
    with gym.SelectionEnv(small(LINEAR, THIRD, {"training.rounds": 4})) as env:
        env.reset(seed=1)
        infos = [env.step(np.zeros(10))[4] for _ in range(4)]
    assert ["test_accuracy" in info for info in infos] == [False, False, True, True]
    assert all("val_loss" in info for info in infos)


def test_a_studys_curves_join_the_test_passes():
    def rounds(*accuracy):
        ends_s = np.arange(len(accuracy)) + 1.0
        return pd.DataFrame({"start_s": ends_s - 1, "end_s": ends_s, "test_accuracy": accuracy})

    runs = [rounds(np.nan, 2, np.nan, 4, 5), rounds(np.nan, 1, np.nan, 3, np.nan, 7)]
    np.testing.assert_equal(curves.by_round(runs, "test_accuracy"), ([2, 4], [[2, 4], [1, 3]]))
    np.testing.assert_equal(
        curves.by_time(runs, "test_accuracy"), ([2, 4, 5], [[2, 4, 5], [1, 3, 5]])
    )
