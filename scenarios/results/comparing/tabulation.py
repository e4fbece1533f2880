"""From a study's run folders to its tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.results.comparing.likeness import Likeness
from scenarios.results.comparing.names import RUNS, Label, combinations, run_name
from scenarios.results.comparing.summary import baseline_of, summarise
from scenarios.results.metrics import run_metrics
from scenarios.results.run import StoredRun
from scenarios.results.storage import read_manifest

Manifest = Mapping[str, Any]


def tabulate(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """The table of runs. While the study is still tuning, none is finished."""
    groups = combinations(manifest["sweep"])
    tuned = manifest.get("tuned") or [{}] * len(groups)
    is_tuning = tuned_keys(manifest) and not manifest.get("tuned")
    rows = [
        run_row(None if is_tuning else folder / RUNS, manifest, labels, values, seed)
        for seed in manifest["seeds"]
        for labels, values in zip(groups, tuned, strict=True)
    ]
    return pd.DataFrame(rows)


def run_row(
    runs: Path | None,
    manifest: Manifest,
    labels: dict[str, Label],
    tuned: dict[str, Label],
    seed: int,
) -> dict[str, Any]:
    """A run that is not complete keeps its row, with no metrics."""
    name = run_name(labels | tuned, seed)
    settings = {key: tuned.get(key, _blank(values)) for key, values in tuned_keys(manifest).items()}
    cells = {"run": name, **labels, **settings, "seed": seed}
    if name in manifest["failed"]:
        return cells | {"status": "failed"}
    stored = (runs and read_manifest(runs / name)) or {}
    is_to_grow = manifest.get("outdated", {}).get(name, "") == stored.get("sha256")
    if not runs or stored.get("status") != "complete" or is_to_grow:
        return cells | {"status": "unfinished"}
    targets = manifest["target_accuracy"], manifest.get("target_loss")
    return cells | {"status": "complete", **run_metrics(StoredRun(runs / name), *targets)}


def tuned_keys(manifest: Manifest) -> dict[str, list[Label]]:
    """Each with the values that any group tried."""
    return manifest.get("tune", {})


def sum_up(folder: Path, manifest: Manifest, runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The summary, and a sentence for each way in which the runs are not alike."""
    swept, baseline = manifest["swept"], manifest["baseline"]
    summary = summarise(runs, swept, baseline, list(tuned_keys(manifest)))
    places = [folder / RUNS / name for name in runs.run[runs.status == "complete"]]
    likeness = Likeness(manifest, runs, {p.name: StoredRun(p) for p in places if p.is_dir()})
    groups = [tuple(row[key] for key in swept) for row in summary.to_dict("records")]
    alike = {g: likeness.same_data(g, baseline_of(g, swept, baseline)) for g in set(groups)}
    summary["same_data"] = [int(alike[group]) for group in groups]
    return summary, likeness.notes()


def _blank(values: list[Label]) -> Any:
    return "" if isinstance(values[0], str) else float("nan")
