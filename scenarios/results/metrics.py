"""The few numbers that sum a run up. NaN stands for one that does not exist."""

import math

import numpy as np
import pandas as pd

from netsim.records import Outcome
from scenarios.results.run import Run

#: The outcomes that count as dropouts.
CAUSES = tuple(o.value for o in Outcome if o not in (Outcome.DELIVERED, Outcome.RUN_ENDED))
LATENCY_PERCENTILES = (50, 90, 99)


def run_metrics(run: Run, target_accuracy: float | None = None) -> dict[str, float]:
    """Times count from the start of round 0. Dropouts are shares of the tasks that ended."""
    rounds, users = run.rounds, run.table("users", ["js_divergence"])
    clients = run.table("clients", ["user", "outcome", "latency_s"], dtype={"outcome": "category"})
    outcomes = clients.outcome[clients.outcome != Outcome.RUN_ENDED.value]
    received = clients[clients.outcome == Outcome.DELIVERED.value]
    deliveries = np.bincount(received.user.to_numpy(int), minlength=len(users))
    latency_s = received.latency_s.astype(float)
    last = rounds.iloc[-1]
    metrics = {
        "final_accuracy": last.test_accuracy,
        "final_val_loss": last.val_loss,
        "final_train_loss": last.train_loss,
        **time_to_accuracy(rounds, target_accuracy),
        "rounds": len(rounds),
        "duration_s": last.end_s - rounds.start_s[0],
        "mean_round_s": (rounds.end_s - rounds.start_s).mean(),
        "dropout_rate": (outcomes != Outcome.DELIVERED.value).mean(),
        **{f"dropout_{cause}": (outcomes == cause).mean() for cause in CAUSES},
        **{f"latency_p{p}_s": latency_s.quantile(p / 100) for p in LATENCY_PERCENTILES},
        "bits_sent": rounds.bits_sent.sum(),
        "energy_j": rounds.energy_j.sum(),
        "mean_js_divergence": users.js_divergence.iloc[received.user.to_numpy(int)].mean(),
        "users_reached": np.count_nonzero(deliveries),
        "jain_fairness": jain_fairness(deliveries),
    }
    return {name: np.asarray(value).item() for name, value in metrics.items()}


def time_to_accuracy(rounds: pd.DataFrame, target: float | None) -> dict[str, float]:
    """Whether the target was reached and, if so, after how many rounds and simulated seconds."""
    asked = target is not None and rounds.test_accuracy.notna().any()
    hits = rounds[rounds.test_accuracy >= (target or math.inf)]
    return {
        "reached_target": int(len(hits) > 0) if asked else math.nan,
        "rounds_to_target": hits["round"].min() + 1,
        "time_to_target_s": hits.end_s.min() - rounds.start_s[0],
    }


def jain_fairness(counts: np.ndarray) -> float:
    """1 if all users count alike, and 1/K if one has it all."""
    return counts.sum() ** 2 / (counts.size * (counts**2).sum()) if counts.any() else math.nan
