"""Whole runs: the calibration of haps_200, and the corners."""

import sys

import numpy as np
import pytest

import scenarios
from scenarios.results.metrics import run_metrics
from tests.scenarios.small import NO_TRAINING, ROOT, run

QUIET = NO_TRAINING | {f"export.{name}": False for name in ("report", "traffic", "selection")}


def random_policy(out, values, preset="haps_200"):
    values = QUIET | {"selection.policy": "random", "training.rounds": 10} | values
    return scenarios.run(scenarios.load(preset, values), out)


def test_haps_200_is_calibrated(tmp_path):
    metrics = run_metrics(random_policy(tmp_path, {"training.rounds": 30}))
    assert 0.15 < metrics["dropout_rate"] < 0.30
    for phase in ("compute", "upload"):
        assert metrics[f"dropout_deadline_{phase}"] > metrics["dropout_rate"] / 4


def test_a_median_link_or_cpu_would_each_save_a_quarter_of_the_late(tmp_path):
    patient = {"training.rounds": 30, "round.deadline_s": 100, "link.max_retries": 1000}
    clients = random_policy(tmp_path, patient).clients
    late = clients[clients.latency_s > 1.7]
    for phase in ("compute_s", "upload_s"):
        assert (late.latency_s - late[phase] + clients[phase].median() <= 1.7).mean() > 1 / 4


def test_dropout_falls_as_the_deadline_grows(tmp_path):
    rates = [
        run_metrics(random_policy(tmp_path / str(s), {"round.deadline_s": s}))["dropout_rate"]
        for s in (0.5, 1.0, 1.3, 1.7, 2.5, 6.0)
    ]
    assert (np.diff(rates) < 0).all()
    assert rates[0] == 1
    assert rates[-1] < 0.01


def test_blocked_users_drop_out_in_the_city(tmp_path):
    result = random_policy(tmp_path, {}, "haps_200_urban")
    clients = result.clients.merge(result.users, on="user")
    arrives = (clients.outcome == "delivered").groupby(clients.line_of_sight).mean()
    assert arrives[0] < arrives[1] / 2


def test_rain_causes_dropouts(tmp_path):
    clients = random_policy(tmp_path, {"training.rounds": 20}, "haps_200_rain").clients
    drops = (clients.outcome != "delivered").groupby(clients.rain_db > 0).mean()
    assert drops[True] > 2 * drops[False]


def test_when_nobody_arrives_the_model_stays(tmp_path):
    rounds = run(tmp_path, {"round.deadline_s": 0.01}).rounds
    assert rounds.received.tolist() == [0] * 4
    assert rounds.val_loss.nunique() == 1
    assert rounds.train_loss.isna().all()


def test_one_user_learns(tmp_path):
    result = run(tmp_path, {"users.count": 1, "round.deadline_s": 100})
    assert result.rounds.received.tolist() == [1] * 4
    assert result.rounds.val_loss.is_monotonic_decreasing
    assert (result.selection.traffic_score == 0.5).all()


@pytest.mark.parametrize("samples", [1, 5, 33])
def test_tiny_and_skewed_clients_learn(tmp_path, samples):
    result = run(tmp_path, {"data.samples_per_user": samples, "data.alpha_max": 0.01})
    assert (result.users.samples == samples).all()
    assert result.rounds.received.sum() > 8
    assert result.clients.loss_reduction.min() > 0


def test_silent_users(tmp_path):
    silent = {"users.intensity_min": 0, "users.intensity_max": 0}
    result = run(tmp_path, NO_TRAINING, silent)
    assert result.selection.burstiness.isna().all()
    assert (result.selection.traffic_score == 0.25).all()
    assert result.rounds.selected.tolist() == [4] * 4


def test_updates_that_are_not_finite_are_dropouts(tmp_path):
    result = run(tmp_path, {"training.learning_rate": 1e6, "training.proximal": 1e6})
    assert "non_finite" in set(result.clients.outcome)
    assert result.rounds.received.sum() == 0
    assert np.isfinite(result.rounds.val_loss).all()


def test_the_target_accuracy_ends_the_run(tmp_path):
    whole = run(tmp_path / "whole").rounds.test_accuracy
    target = whole[:3].max()
    stopped = run(tmp_path / "stopped", {"training.target_accuracy": target}).rounds.test_accuracy
    assert stopped.tolist() == whole[: whole[:3].idxmax() + 1].tolist()


def test_a_worker_that_dies_is_an_error(tmp_path):
    deadly = f"{ROOT}/tests/fl/training/own_models.py:Faulty"
    with pytest.raises(scenarios.RunError, match="worker"):
        run(tmp_path, {"training.model": deadly, "training.batch_size": 4}, workers=2)
    assert scenarios.Run(tmp_path).manifest["status"] == "failed"


def test_without_training_ones_own_data_still_sets_the_times(tmp_path):
    images = np.random.default_rng(0).integers(256, size=(60, 28, 28))
    labels = np.arange(60) % 3
    np.savez(tmp_path / "a.npz", x_train=images, y_train=labels, x_test=images, y_test=labels)
    own = {"data.name": "custom", "data.path": tmp_path / "a.npz", "selection.policy": "random"}
    trained, untrained = run(tmp_path / "a", own), run(tmp_path / "b", own, NO_TRAINING)
    assert (untrained.users.samples == 6).all()
    assert untrained.clients.latency_s.equals(trained.clients.latency_s)

    np.savez(tmp_path / "a.npz", x_train=images, y_train=labels, x_test=images[:1], y_test=[0])
    with pytest.raises(scenarios.InputError, match="one test sample"):
        run(tmp_path / "c", own)


def test_a_policy_imports_the_file_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "favourites.py").write_text("USERS = [3, 7]")
    code = "import favourites\nclass Own:\n  def select(self, view): return favourites.USERS"
    (tmp_path / "own.py").write_text(code)
    result = run(tmp_path / "out", NO_TRAINING, {"selection.policy": f"{tmp_path}/own.py:Own"})
    assert result.clients.user.tolist() == [3, 7] * 4


def test_a_module_that_a_policy_only_tried_to_import_is_noticed_when_it_appears(tmp_path):
    (tmp_path / "mine.py").write_text(
        "try:\n    from my_count import COUNT\nexcept ImportError:\n    COUNT = 2\n"
        "class Mine:\n    def select(self, view):\n        return view.users[:COUNT]\n"
    )
    values = NO_TRAINING | {"selection.policy": f"{tmp_path}/mine.py:Mine"}
    run(tmp_path / "out", values)
    (tmp_path / "my_count.py").write_text("COUNT = 3\n")
    with pytest.raises(scenarios.InputError, match="the module my_count"):
        run(tmp_path / "out", values)
