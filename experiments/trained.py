"""The studies that train. Their own reports hold most of the figures."""

import shutil
from pathlib import Path

import pandas as pd

from experiments.tables import finished, over_seeds, save
from scenarios import Study
from scenarios.report import style

POLICY, DEADLINE = "selection.policy", "round.deadline_s"
METRICS = (
    *("final_accuracy", "final_val_loss", "final_train_loss", "rounds_to_target"),
    *("time_to_target_s", "mean_round_s", "dropout_rate", "mean_js_divergence"),
    *("users_reached", "energy_j"),
)


def paper(studies: Path, target: Path) -> None:
    figures = ("accuracy", "loss", "validation_loss", "final_accuracy", "accuracy_difference")
    study = _copy(studies / "paper", target, *figures, "time_to_accuracy")
    save(over_seeds(_details(study), [POLICY]), target / "paper_details.csv")


def reliable(studies: Path, target: Path) -> None:
    columns = [POLICY, "seed", "final_accuracy", "time_to_target_s"]
    save(finished(studies / "reliable").runs[columns], target / "reliable.csv")


def deadline(studies: Path, target: Path) -> None:
    summary = _copy(studies / "deadline", target).summary
    figure, grid = style.panels(3, columns=3)
    panels = (
        ("dropout_rate", 100, "Dropouts (%)"),
        ("mean_round_s", 1, "Mean round length (s)"),
        ("time_to_target_s", 1, "Time to 40% accuracy (s)"),
    )
    for axes, (metric, scale, label) in zip(grid, panels, strict=True):
        for policy, rows in summary[summary.metric == metric].groupby(POLICY, sort=False):
            mean, error = scale * rows["mean"], scale * (rows.ci_high - rows["mean"])
            axes.errorbar(rows[DEADLINE], mean, error, label=policy, **style.policy_line(policy))
        axes.set(xlabel="Deadline (s)", ylabel=label, xticks=summary[DEADLINE].unique())
    style.legend(figure)
    figure.savefig(target / "deadline.png")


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
