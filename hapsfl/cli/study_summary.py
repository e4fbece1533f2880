"""What `hapsfl study` prints."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from hapsfl.cli.terminal import showing_progress
from netsim.errors import RunError
from scenarios.results.study import Study
from scenarios.studies.plan import Plan
from scenarios.studies.runner import run_study
from scenarios.studies.sweep import describe, spelled

#: The metrics that are printed: the heading of each, and the factor into its unit.
_SHOWN = {
    "final_accuracy": ("Final accuracy, %", 100),
    "time_to_target_s": ("Simulated seconds to {target:.4g}% accuracy", 1),
    "dropout_rate": ("Dropouts, %", 100),
}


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
        raise RunError(
            f"{len(failed)} of {len(study.runs)} runs failed, and the same command tries them "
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
    blocks = [head]
    for metric, (heading, factor) in _SHOWN.items():
        rows = study.summary[study.summary.metric == metric]
        if rows.n.any():
            title = heading.format(target=100 * manifest["target_accuracy"])
            blocks.append(f"{title}\n{_table(rows, manifest['swept'], factor)}")
    return "\n\n".join([*blocks, f"Files: {study.folder}"])


def _table(rows: pd.DataFrame, swept: list[str], factor: float) -> str:
    def intervals(*columns: str) -> list[str]:
        return [_interval(*row) for row in rows[list(columns)].to_numpy(float) * factor]

    cells: dict[str, Any] = {key: list(map(spelled, rows[key].tolist())) for key in swept}
    cells |= {"n": rows.n.tolist(), "mean": intervals("mean", "ci_low", "ci_high")}
    if rows.pairs.any():
        cells["difference"] = intervals("difference", "difference_ci_low", "difference_ci_high")
    if rows.censored.any():
        cells["not reached (counted at full length)"] = rows.censored.tolist()
    return pd.DataFrame(cells).to_string(index=False)


def _interval(mean: float, low: float, high: float) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:.1f}" if math.isnan(low) else f"{mean:.1f} [{low:.1f}, {high:.1f}]"
