"""From a study's run folders to its tables, and to what their reader must be told."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.results.comparing.names import RUNS, Label, combinations, run_name
from scenarios.results.comparing.summary import baseline_of, by_group, summarise
from scenarios.results.metrics import run_metrics
from scenarios.results.run import StoredRun
from scenarios.results.storage import read_manifest

Manifest = Mapping[str, Any]

_SHARE_OF_DATA = ("samples", "js_divergence")


def tabulate(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """The table of runs. While the study is still tuning, none is finished."""
    groups = combinations(manifest["sweep"])
    tuned = manifest.get("tuned") or [{}] * len(groups)
    rows = [
        run_row(folder / RUNS, manifest, labels, values, seed)
        for seed in manifest["seeds"]
        for labels, values in zip(groups, tuned, strict=True)
    ]
    return pd.DataFrame(rows)


def run_row(
    runs: Path, manifest: Manifest, labels: dict[str, Label], tuned: dict[str, Label], seed: int
) -> dict[str, Any]:
    """A run that is not complete keeps its row, with no metrics."""
    name = run_name(labels | tuned, seed)
    settings = {key: tuned.get(key, _blank(values)) for key, values in tuned_keys(manifest).items()}
    cells = {"run": name, **labels, **settings, "seed": seed}
    if name in manifest["failed"]:
        return cells | {"status": "failed"}
    stored = read_manifest(runs / name) or {}
    outdated = manifest.get("outdated", {})
    if stored.get("status") != "complete" or outdated.get(name, "") == stored.get("sha256"):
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
    stored = {place.name: StoredRun(place) for place in places if place.is_dir()}
    shares = {name: _share_of_data(run) for name, run in stored.items()}
    groups = {group: own.run for group, own in by_group(runs, swept).items()}

    def are_alike(*pair: tuple[Any, ...]) -> bool:
        names = zip(*(groups[group] for group in pair), strict=True)
        return all(shares[a] == shares[b] for a, b in names if a in shares and b in shares)

    alike = {group: are_alike(group, baseline_of(group, swept, baseline)) for group in groups}
    summary["same_data"] = [
        int(alike[tuple(row[key] for key in swept)]) for row in summary.to_dict("records")
    ]
    unpaired = [
        key
        for index, key in enumerate(swept)
        if not all(
            are_alike(group, (*group[:index], value, *group[index + 1 :]))
            for group, value in itertools.product(groups, manifest["sweep"][key][:1])
        )
    ]
    return summary, _of_data(unpaired, manifest) + _of_makers(list(stored.values()))


def _blank(values: list[Label]) -> Any:
    return "" if isinstance(values[0], str) else float("nan")


def _share_of_data(run: StoredRun) -> int:
    """Equal for runs whose users hold the same samples."""
    users = run.table("users", _SHARE_OF_DATA)
    return hash((run.manifest["inputs"].get("data"), users.to_numpy(float).tobytes()))


def _of_data(unpaired: list[str], manifest: Manifest) -> list[str]:
    if not unpaired:
        return []
    note = (
        f"Users hold other data at each value of {' and '.join(unpaired)}, so a difference between "
        "those groups mixes the effect of the key with that of the data."
    )
    if not manifest.get("shared_labels"):
        note += (
            " Each run here dealt its own labels, as in hapsfl 0.1.0; a study with shared_labels "
            "= true, the default in a new folder, deals them once a seed."
        )
    return [note]


def _of_makers(runs: list[StoredRun]) -> list[str]:
    notes = []
    makers = [(run.manifest["versions"], run.manifest.get("results_version", 1)) for run in runs]
    if any(maker != makers[0] for maker in makers) or any("continued" in r.manifest for r in runs):
        notes.append(
            "The runs were made with different versions of hapsfl or its packages, whose numbers "
            "may differ; see their manifest.json. --force makes all with one."
        )
    if len(losses := {run.manifest["loss"] for run in runs if run.manifest.get("loss")}) > 1:
        notes.append(f"The runs' losses ({', '.join(sorted(losses))}) are not on one scale.")
    return notes
