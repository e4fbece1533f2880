"""The few numbers that sum a run up. NaN stands for one that does not exist."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netsim.records import Outcome

if TYPE_CHECKING:
    from scenarios.results.run import StoredRun

#: The outcomes that count as dropouts.
CAUSES = tuple(o.value for o in Outcome if o not in (Outcome.DELIVERED, Outcome.RUN_ENDED))
#: Those of them that the server did not choose.
FAILURES = tuple(cause for cause in CAUSES if cause != Outcome.SURPLUS.value)
LATENCY_PERCENTILES = (50, 90, 99)

_REGRESSION = ("rmse", "mae", "r2")
_ROUNDING_S = 1e-9


def run_metrics(
    run: "StoredRun", target_accuracy: float | None = None, target_loss: float | None = None
) -> dict[str, float]:
    """Times count from the start of round 0. Dropouts are shares of the tasks that ended.

    A `target_loss` takes the place of the `target_accuracy`.
    """
    rounds, users = run.rounds, run.table("users", ["js_divergence"])
    clients = run.table("clients", ["user", "outcome", "latency_s"], dtype={"outcome": "category"})
    outcomes, probes = _ended(clients), _ended(run.table("probes", ["outcome"]))
    received = clients[clients.outcome == Outcome.DELIVERED.value]
    deliveries = np.bincount(received.user.to_numpy(int), minlength=len(users))
    latency_s = received.latency_s.astype(float)
    last, tested = rounds.iloc[-1], last_tested(run)
    metrics = {
        "final_accuracy": tested.test_accuracy,
        "final_val_loss": last.val_loss,
        "final_train_loss": last.train_loss,
        "final_test_loss": tested.test_loss,
        **{
            f"final_{name}": tested[f"test_{name}"]
            for name in _REGRESSION
            if f"test_{name}" in last
        },
        **within_budget(rounds, run.scenario.training.time_budget_s),
        **_worst_off(run),
        **to_target(rounds, target_accuracy, target_loss),
        "rounds": len(rounds),
        "duration_s": last.end_s - rounds.start_s[0],
        "mean_round_s": (rounds.end_s - rounds.start_s).mean(),
        "dropout_rate": (outcomes != Outcome.DELIVERED.value).mean(),
        "failure_rate": outcomes.isin(FAILURES).mean(),
        **{f"dropout_{cause}": (outcomes == cause).mean() for cause in CAUSES},
        "failed_probe_rate": probes.isin(FAILURES).mean(),
        **{f"latency_p{p}_s": latency_s.quantile(p / 100) for p in LATENCY_PERCENTILES},
        "bits_sent": rounds.bits_sent.sum(),
        "energy_j": rounds.energy_j.sum(),
        "mean_js_divergence": users.js_divergence.iloc[received.user.to_numpy(int)].mean(),
        "users_reached": np.count_nonzero(deliveries),
        "jain_fairness": jain_fairness(deliveries),
    }
    return {name: np.asarray(value).item() for name, value in metrics.items()}


def last_tested(run: "StoredRun") -> pd.Series:
    """The last row of `rounds` that had a test pass, or else the very last."""
    rounds = run.tested_rounds
    return (rounds if len(rounds) else run.rounds).iloc[-1]


def to_target(
    rounds: pd.DataFrame, accuracy: float | None, loss: float | None = None
) -> dict[str, float]:
    """What it took to first reach the target, and to reach it for good.

    It is sustained from the round after which it is never lost, if a later round confirms it.
    Rounds without a test pass neither reach it, lose it nor confirm it.
    """
    scores, target = (-rounds.test_loss, -loss) if loss else (rounds.test_accuracy, accuracy)
    is_asked = target is not None and scores.notna().any()
    met = scores.dropna() >= (math.inf if target is None else target)
    held = met[::-1].cummin()[::-1]
    first, for_good = met.index[met][:1], held.index[held][:-1][:1]
    spent = rounds[["energy_j", "bits_sent"]].cumsum()
    return {
        "reached_target": len(first) if is_asked else math.nan,
        "rounds_to_target": rounds["round"][first].min() + 1,
        "time_to_target_s": rounds.end_s[first].min() - rounds.start_s[0],
        "sustained_target": len(for_good) if is_asked else math.nan,
        "time_to_sustained_target_s": rounds.end_s[for_good].min() - rounds.start_s[0],
        "energy_to_target_j": spent.energy_j[first].min(),
        "bits_to_target": spent.bits_sent[first].min(),
    }


def within_budget(rounds: pd.DataFrame, budget_s: float | None) -> dict[str, float]:
    """The scores of the model in hand when the time was up, since the last round runs past it."""
    if budget_s is None:
        return {}
    in_time = rounds[rounds.end_s - rounds.start_s[0] <= budget_s + _ROUNDING_S].tail(1)
    scores = {
        "budget_accuracy": in_time.test_accuracy.max(),
        "budget_test_loss": in_time.test_loss.max(),
    }
    # If that round had no test pass, the one that ran past the budget has made up for it.
    late = rounds[rounds.index.isin(in_time.index + 1)]
    return {
        name: late[name].max() if name in late and math.isnan(score) else score
        for name, score in scores.items()
    }


def worst_tenth(values: pd.Series) -> float:
    """The mean of the lowest tenth, which has at least one member."""
    return values.nsmallest(math.ceil(values.count() / 10)).mean()


def jain_fairness(counts: np.ndarray) -> float:
    """1 if all users count alike, and 1/K if one has it all."""
    return counts.sum() ** 2 / (counts.size * (counts**2).sum()) if counts.any() else math.nan


def _ended(tasks: pd.DataFrame) -> pd.Series:
    return tasks.outcome[tasks.outcome != Outcome.RUN_ENDED.value]


def _worst_off(run: "StoredRun") -> dict[str, float]:
    if not (run.has("classes") and run.has("partition")):
        return {}
    classes = run.classes
    return {
        "worst_class_accuracy": classes.accuracy[classes["round"] == classes["round"].max()].min(),
        "worst_tenth_accuracy": worst_tenth(run.user_accuracy),
    }
