"""The two tables of a study."""

from collections.abc import Container
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.results.metrics import run_metrics
from scenarios.results.run import Run
from scenarios.results.storage import write_atomically
from scenarios.results.summary import summarise
from scenarios.results.tables import csv_bytes
from scenarios.studies.folder import RUNS, RUNS_TABLE, SUMMARY_TABLE
from scenarios.studies.plan import Plan, PlannedRun


def write_tables(folder: Path, plan: Plan, failed: Container[str]) -> None:
    """A failed run keeps its row, with no metrics."""

    def row(run: PlannedRun) -> dict[str, Any]:
        cells = {"run": run.name, **run.group.labels, "seed": run.scenario.seed}
        if run.name in failed:
            return cells | {"status": "failed"}
        metrics = run_metrics(Run(folder / RUNS / run.name), plan.settings.target_accuracy)
        return cells | {"status": "complete", **metrics}

    runs = pd.DataFrame(map(row, plan.runs))
    summary = summarise(runs, list(plan.sweep.labels), plan.baseline)
    for name, table in ((RUNS_TABLE, runs), (SUMMARY_TABLE, summary)):
        write_atomically(folder / name, csv_bytes({key: table[key].to_numpy() for key in table}))
