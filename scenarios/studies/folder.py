"""A study's folder: whose it is, and what may be removed from it."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.errors import InputError
from scenarios.config.compatibility import RELEASED, RESULTS_VERSION, results_version
from scenarios.config.keys import LABELS_FROM
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.results.comparing.names import (
    RUNS,
    RUNS_TABLE,
    STUDY,
    SUMMARY_TABLE,
    TUNING,
    TUNING_TABLE,
    spelled,
)
from scenarios.results.tables import csv_bytes
from scenarios.runs.folder import REPORT
from scenarios.runs.inputs import LENGTH_KEYS, deciding_values
from scenarios.studies.plan import Plan, load_study

_log = logging.getLogger(__name__)


def fit(folder: Path, plan: Plan, force: bool) -> Plan:
    """The plan as the folder can hold it, with other seeds, values or variants than before.

    A stored study keeps its way of dealing labels, and its defaults. `force` replaces any study.
    """
    manifest = storage.read_manifest(folder)
    if manifest and manifest["kind"] != "study":
        raise InputError(f"{folder} holds a {manifest['kind']}; choose another folder with --out")
    storage.refuse_to_overwrite(folder, _files(plan), manifest["files"] if manifest else [])
    if force or not (manifest and (folder / STUDY).exists()):
        return plan
    stored = load_study(folder / STUDY)
    if not manifest.get("shared_labels"):
        stored = stored.with_own_labels()
        if "shared_labels" not in plan.settings.model_fields_set:
            _warn_of_own_labels(folder, plan)
            plan = plan.with_own_labels()
    if results_version(manifest) == 1:
        plan, stored = map(_with_released_defaults, (plan, stored))
    varying = plan.sweep.varying | stored.sweep.varying
    ours, theirs = _identity(plan, varying), _identity(stored, varying)
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"{folder} holds a different study, with {key} = {spelled(theirs.get(key))} and "
                f"not {spelled(ours.get(key))}; choose another folder with --out, or replace it "
                "with --force"
            )
    return plan


def begin(folder: Path, plan: Plan, facts: dict[str, Any], force: bool) -> dict[str, Any]:
    """Clear away the tables and the report, which are made anew, and give the manifest."""
    stored = storage.read_manifest(folder) or {}
    earlier = stored.get("files", [])
    settings = plan.settings.model_dump(exclude={"allow_stand_in", "run_reports"})
    manifest = {
        "format_version": storage.FORMAT_VERSION,
        "kind": "study",
        "status": "running",
        "results_version": results_version(stored) if stored and not force else RESULTS_VERSION,
        **settings,
        "swept": list(plan.sweep.labels),
        "sweep": plan.sweep.labels,
        "variants": _looks(plan),
        "tune": plan.sweep.tuned,
        "baseline": plan.baseline,
        **facts,
        "failed": {},
        "files": _files(plan),
    }
    # The manifest owns the old files and the new before any is touched, so a crash strands none.
    storage.write_manifest(folder, manifest | {"files": sorted({*_files(plan), *earlier})})
    storage.remove_files(folder, set(earlier) - {STUDY})
    for kind in (RUNS, TUNING) if force else ():
        for path in sorted(folder.glob(f"{kind}/*/{storage.MANIFEST}")):
            with storage.claimed(path.parent):
                clear_run(path.parent)
            if not any(path.parent.iterdir()):
                path.parent.rmdir()
    storage.write_atomically(folder / STUDY, plan.to_toml().encode())
    storage.write_manifest(folder, manifest)
    return manifest


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Among a tuned key's truth values may be blanks, which make numbers of them."""
    columns = {key: table[key].to_numpy() for key in table}
    for key, values in columns.items():
        if values.dtype == object and not any(isinstance(value, str) for value in values):
            columns[key] = values.astype(float)
    storage.write_atomically(path, csv_bytes(columns))


def clear_run(folder: Path) -> None:
    """Remove what hapsfl wrote of a run. If this is cut short, the rest passes for no result."""
    if manifest := storage.read_manifest(folder):
        storage.write_manifest(folder, manifest | {"status": "starting"})
        storage.remove_files(folder, [*manifest["files"], storage.MANIFEST])


def _files(plan: Plan) -> list[str]:
    return [REPORT, RUNS_TABLE, STUDY, SUMMARY_TABLE] + [TUNING_TABLE] * bool(plan.trials)


def _looks(plan: Plan) -> dict[str, dict[str, str]]:
    """What figures need to know of each variant."""
    first = {rivals[0].labels.get("variant"): rivals[0] for rivals in plan.sweep.candidates[::-1]}
    return {
        name: variant.look | {"policy": first[name].scenario.selection.policy}
        for name, variant in plan.sweep.written.variants.items()
    }


def _warn_of_own_labels(folder: Path, plan: Plan) -> None:
    if any(group.scenario.labels_from for rivals in plan.sweep.candidates for group in rivals):
        _log.warning(
            "The runs in %s each dealt their own labels, and so will any new ones. To deal them "
            "once a seed, choose another folder with --out, or use --force",
            folder,
        )


def _with_released_defaults(plan: Plan) -> Plan:
    defaults, fixed = Scenario().values(), plan.sweep.written.fixed
    unset = [key for key in RELEASED if fixed.get(key, defaults.get(key)) == defaults.get(key)]
    return plan.with_fixed({key: RELEASED[key] for key in unset})


def _identity(plan: Plan, varying: set[str]) -> dict[str, Any]:
    """What all runs of both studies must share. Each run checks the rest for itself."""
    free = [key.removesuffix("path") if key.endswith(".path") else key for key in varying]
    free += ["seed", LABELS_FROM, *LENGTH_KEYS]
    values = deciding_values(plan.sweep.candidates[0][0].scenario)
    return {
        "swept keys": sorted(plan.sweep.labels),
        "shared_labels": plan.settings.shared_labels,
        **{key: value for key, value in values.items() if not key.startswith(tuple(free))},
    }
