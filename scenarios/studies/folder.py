"""A study's folder: whose it is, and what may be removed from it."""

from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.results import storage
from scenarios.runs.folder import REPORT
from scenarios.studies.plan import Plan, load_study
from scenarios.studies.sweep import spelled

STUDY = "study.toml"
RUNS = "runs"
RUNS_TABLE = "runs.csv"
SUMMARY_TABLE = "summary.csv"

_FILES = (REPORT, RUNS_TABLE, STUDY, SUMMARY_TABLE)


def require_room(folder: Path, plan: Plan, force: bool) -> None:
    """The folder may hold this study, with other seeds or swept values. `force` allows any."""
    manifest = storage.read_manifest(folder)
    if manifest and manifest["kind"] != "study":
        raise InputError(f"{folder} holds a {manifest['kind']}; choose another folder with --out")
    storage.refuse_to_overwrite(folder, _FILES, manifest["files"] if manifest else [])
    if force or not (manifest and (folder / STUDY).exists()):
        return
    ours, theirs = _identity(plan), _identity(load_study(folder / STUDY))
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"{folder} holds a different study, with {key} = {spelled(theirs.get(key))} and "
                f"not {spelled(ours.get(key))}; choose another folder with --out, or replace it "
                "with --force"
            )


def begin(folder: Path, plan: Plan, data: dict[str, Any], force: bool) -> dict[str, Any]:
    """Clear away the tables and the report, which are made anew, and give the manifest."""
    earlier = (storage.read_manifest(folder) or {}).get("files", [])
    manifest = {
        "format_version": storage.FORMAT_VERSION,
        "kind": "study",
        "name": plan.name,
        "description": plan.settings.description,
        "status": "running",
        "swept": list(plan.sweep.labels),
        "sweep": plan.sweep.labels,
        "seeds": plan.settings.seeds,
        "baseline": plan.baseline,
        "target_accuracy": plan.settings.target_accuracy,
        **data,
        "failed": {},
        "files": list(_FILES),
    }
    # The manifest owns the old files and the new before any is touched, so a crash strands none.
    storage.write_manifest(folder, manifest | {"files": sorted({*_FILES, *earlier})})
    storage.remove_files(folder, set(earlier) - {STUDY})
    if force:
        for path in sorted(folder.glob(f"{RUNS}/*/{storage.MANIFEST}")):
            with storage.claimed(path.parent):
                clear_run(path.parent)
            if not any(path.parent.iterdir()):
                path.parent.rmdir()
    storage.write_atomically(folder / STUDY, plan.to_toml().encode())
    storage.write_manifest(folder, manifest)
    return manifest


def clear_run(folder: Path) -> None:
    """Remove what hapsfl wrote of a run. If this is cut short, the rest passes for no result."""
    if manifest := storage.read_manifest(folder):
        storage.write_manifest(folder, manifest | {"status": "starting"})
        storage.remove_files(folder, [*manifest["files"], storage.MANIFEST])


def _identity(plan: Plan) -> dict[str, Any]:
    return {"swept keys": sorted(plan.sweep.labels), **plan.deciding_values()}
