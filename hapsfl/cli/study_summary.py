"""What `hapsfl study` prints."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from hapsfl.cli.terminal import showing_progress
from netsim.errors import RunError
from scenarios.report.study.groups import Groups
from scenarios.report.study.verdict import ranking
from scenarios.report.words import METRICS, p_text
from scenarios.results.comparing.names import describe, spelled
from scenarios.studies.plan import Plan
from scenarios.studies.runner import run_study
from scenarios.studies.study import Study

#: The metrics that are printed after the objective, where they exist.
_SHOWN = ("final_accuracy", "final_rmse", "time_to_target_s", "dropout_rate", "failed_probe_rate")


def run_and_summarise(
    plan: Plan,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    device: str,
    force: bool,
) -> None:
    with showing_progress() as progress:
        study = run_study(
            plan,
            out,
            workers=workers,
            scheduler=scheduler,
            device=device,
            force=force,
            progress=progress,
        )
    print(summary(study))
    if failed := study.manifest["failed"]:
        name, message = next(iter(failed.items()))
        count = len(study.runs) + len(plan.trials)
        raise RunError(
            f"{len(failed)} of {count} runs failed, and the same command tries them "
            f"again. The first is {name}: {message}"
        )


def summary(study: Study) -> str:
    """A small table for each main metric that exists, and where the files are."""
    manifest = study.manifest
    complete = (study.runs.status == "complete").sum()
    head = f"{manifest['name']}: {complete} of {len(study.runs)} runs complete"
    if manifest["dataset"]:
        head += f", on {manifest['dataset']}"
    if manifest["dataset_is_stand_in"]:
        head += ", a generated stand-in: these are NOT results on the data set asked for"
    head += "\nMeans over seeds [95% interval]."
    if manifest["baseline"]:
        head += f" Differences are from {describe(manifest['baseline'])}, paired by seed."
    groups, blocks = Groups(study), [head]
    metrics = dict.fromkeys(filter(None, (study.objective, *_SHOWN)))
    if complete and not study.runs.dropout_surplus.any():
        metrics.pop("failure_rate", None)  # It is the rate of dropouts.
    for metric in metrics:
        rows = study.summary[study.summary.metric == metric]
        if rows.n.any():
            table = _table(rows, manifest["swept"] + groups.tuned, METRICS[metric].scale)
            blocks.append(f"{groups.heading(metric)}\n{table}")
    if (verdict := ranking(groups)).findings:
        blocks.append("\n".join([verdict.title, *verdict.findings]))
    return "\n\n".join(
        [*blocks, *(f"Note: {note}" for note in study.notes), f"Files: {study.folder}"]
    )


def _table(rows: pd.DataFrame, keys: list[str], factor: float) -> str:
    values = factor * rows.loc[:, "mean":"difference_ci_high"]
    decimals = 1 if factor > 1 or values["mean"].abs().max() >= 10 else 3

    def intervals(*columns: str) -> list[str]:
        return [_interval(decimals, *row) for row in values[list(columns)].to_numpy(float)]

    cells: dict[str, Any] = {
        key: ["-" if pd.isna(value) else spelled(value) for value in rows[key].tolist()]
        for key in keys
    }
    cells |= {"n": rows.n.tolist(), "mean": intervals("mean", "ci_low", "ci_high")}
    if rows.pairs.any():
        cells["difference"] = intervals("difference", "difference_ci_low", "difference_ci_high")
    if rows.p_holm.notna().any():
        cells["p (Holm)"] = ["-" if math.isnan(p) else p_text(p) for p in rows.p_holm]
    if rows.censored.any():
        cells["not reached (counted at full length)"] = rows.censored.tolist()
    return pd.DataFrame(cells).to_string(index=False)


def _interval(decimals: int, mean: float, low: float, high: float) -> str:
    if math.isnan(mean):
        return "-"
    text = f"{mean:.{decimals}f}"
    return text if math.isnan(low) else f"{text} [{low:.{decimals}f}, {high:.{decimals}f}]"
