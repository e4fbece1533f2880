"""The studies that train. Their own reports hold the figures."""

import shutil
from pathlib import Path

import pandas as pd

from experiments.tables import finished, over_seeds, save
from scenarios import Study

POLICY = "selection.policy"
METRICS = (
    *("final_accuracy", "final_val_loss", "final_train_loss", "rounds_to_target"),
    *("time_to_target_s", "mean_round_s", "dropout_rate", "mean_js_divergence"),
    *("users_reached", "energy_j"),
)


def paper(studies: Path, target: Path) -> None:
    figures = ("accuracy", "loss", "validation_loss", "final_accuracy", "accuracy_difference")
    study = _copy(studies / "paper", target, *figures, "accuracy_by_time", "time_to_accuracy")
    save(over_seeds(_details(study), [POLICY]), target / "paper_details.csv")


def deadline(studies: Path, target: Path) -> None:
    _copy(studies / "deadline", target, "by_round_deadline_s")


def best_case(studies: Path, target: Path) -> None:
    study = _copy(studies / "best_case", target, "accuracy", "validation_loss")
    save(over_seeds(_details(study), [POLICY]), target / "best_case_details.csv")


def _copy(folder: Path, target: Path, *figures: str) -> Study:
    study = finished(folder)
    for name in figures:
        shutil.copyfile(folder / "figures" / f"{name}.png", target / f"{folder.name}_{name}.png")
    save(study.summary[study.summary.metric.isin(METRICS)], target / f"{folder.name}.csv")
    return study


def _details(study: Study) -> pd.DataFrame:
    """What explains a ranking, and is not among a study's metrics."""
    runs = study.runs.set_index([POLICY, "seed"])
    rows = []
    for (policy, seed), row in runs.iterrows():
        run = study.run(row.run)
        arrived = run.clients.query("outcome == 'delivered'").merge(run.users, on="user")
        details = {
            "loss_reduction_with_skew": arrived.loss_reduction.corr(arrived.js_divergence),
            "erased_share": arrived.packets_lost.sum() / arrived.packets_sent.sum(),
        }
        if run.scenario.link.delivery == "reliable":
            del details["erased_share"]
        if "reliable" in runs.index and policy != "reliable":
            ours = runs.loc["reliable", seed]
            details["time_over_reliables"] = row.time_to_target_s / ours.time_to_target_s
        rows.append({POLICY: policy, "seed": seed, **details})
    return pd.DataFrame(rows)
