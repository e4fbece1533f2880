"""A run's metrics, from cases worked by hand."""

from math import nan

import pandas as pd
import pytest

from scenarios.results.metrics import run_metrics, to_target, within_budget, worst_tenth
from tests.scenarios.small import NO_TRAINING, run


def rounds(*accuracies):
    """Rounds of 2 s from t = 60 s, which cost 10 J and 100 bits each."""
    table = pd.DataFrame({"test_accuracy": accuracies, "energy_j": 10.0, "bits_sent": 100})
    start_s = 60.0 + 2 * table.index
    loss = 1 - table.test_accuracy
    return table.assign(round=table.index, start_s=start_s, end_s=start_s + 2, test_loss=loss)


@pytest.mark.parametrize(
    ("accuracies", "first_s", "sustained_s"),
    [
        ((0.1, 0.5, 0.3, 0.5, 0.6), 4, 8),
        ((0.5, 0.5), 2, 2),
        ((0.1, 0.6, 0.6, 0.4), 4, nan),
        ((0.1, 0.2, 0.6), 6, nan),  # No later round confirms it.
        ((0.1, 0.2), nan, nan),
    ],
)
@pytest.mark.parametrize("target", [(0.5, None), (0.99, 0.5)], ids=["accuracy", "loss"])
def test_what_the_target_took(accuracies, first_s, sustained_s, target):
    expected = {
        "reached_target": first_s > 0,
        "rounds_to_target": first_s / 2,
        "time_to_target_s": first_s,
        "sustained_target": sustained_s > 0,
        "time_to_sustained_target_s": sustained_s,
        "energy_to_target_j": 5 * first_s,
        "bits_to_target": 50 * first_s,
    }
    expected = {name: float(value) for name, value in expected.items()}
    assert to_target(rounds(*accuracies), *target) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("budget_s", "accuracy"), [(5, 0.2), (6, 0.9), (1, nan)])
def test_the_round_that_overruns_the_budget_does_not_count(budget_s, accuracy):
    found = within_budget(rounds(0.3, 0.2, 0.9), budget_s)["budget_accuracy"]
    assert found == pytest.approx(accuracy, nan_ok=True)


def test_the_worst_tenth():
    assert worst_tenth(pd.Series(range(30, 0, -1), dtype=float)) == 2
    assert worst_tenth(pd.Series([0.5, nan, 0.2])) == 0.2


def test_those_called_off_are_dropouts_but_no_failures(tmp_path):
    result = run(
        tmp_path,
        NO_TRAINING,
        {
            "round.over_selection": 2.0,
            "availability.mean_offline_s": 1,
            "availability.mean_online_s": 3,
        },
    )
    outcomes, metrics = result.clients.outcome, run_metrics(result)
    gone, called_off = (outcomes == "unavailable").mean(), (outcomes == "surplus").mean()
    assert min(gone, called_off) > 0
    assert metrics["failure_rate"] == gone
    assert metrics["dropout_rate"] == pytest.approx(gone + called_off)


def test_failed_probes_and_the_worst_off(tmp_path):
    result = run(tmp_path, {"selection.policy": "power_of_choice", "round.deadline_s": 0.12})
    metrics, failed = run_metrics(result), result.probes.loss.isna().mean()
    assert 0 < metrics["failed_probe_rate"] == failed < 1
    assert metrics["worst_class_accuracy"] <= metrics["worst_tenth_accuracy"]
    assert metrics["worst_tenth_accuracy"] == result.user_accuracy.min()
