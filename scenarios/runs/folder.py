"""A run's folder: whose it is, how far it got, and what may be removed from it."""

import functools
import logging
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.parts import changed_input, describe_input
from scenarios.config.compatibility import (
    RESULTS_VERSION,
    as_stored,
    results_version,
    stored_scenario,
)
from scenarios.config.schema import Scenario
from scenarios.results import checkpoint, parquet, storage
from scenarios.results.seals import require_intact, seal
from scenarios.results.storage import CHECKPOINT, CONTINUATION, SCENARIO
from scenarios.results.tables import LARGE_TABLES, file_name, parquet_name
from scenarios.runs.inputs import LENGTH_KEYS, deciding_values, input_files, is_longer
from scenarios.runs.preparation import Prepared
from scenarios.runs.progress import Progress
from scenarios.runs.writing import kept
from scenarios.runs.writing.rows import table_names

_log = logging.getLogger(__name__)

MODEL = "model.safetensors"
REPORT = "report.html"

_PACKAGES = ("hapsfl", "numpy", "scipy", "simpy", "torch", "pyarrow")
_WAYS_OUT = "choose another folder with --out, or replace it with --force"
_CORRECTED = (
    "an earlier hapsfl, some of whose numbers have been corrected since (see the changelog)"
)


def stored_run(
    folder: Path, scenario: Scenario, drivers: Iterable[str] = ("policy",)
) -> dict[str, Any] | None:
    """The manifest of this scenario's run in the folder, if any. Another's run is an error.

    So is one whose users were chosen by none of the `drivers`. A finished run that the scenario
    asks more rounds of has the status "running", or "starting" if it must be `replayed`.
    """
    manifest = _run_manifest(folder)
    if manifest is None or (manifest["status"] == "starting" and "replayed" not in manifest):
        return None
    require_intact(folder, manifest)
    if (driver := manifest.get("driver", "policy")) not in drivers:
        how = "stepped by hand" if driver == "hand" else f"made by {driver}"
        raise InputError(f"{folder} holds a run that was {how}; {_WAYS_OUT}")
    grows = _require_same_keys(folder, manifest, scenario)
    if manifest["status"] == "complete" and not grows:
        return manifest
    unsealed = {key: value for key, value in manifest.items() if key != "sha256"}
    if manifest["status"] == "complete" and (folder / CONTINUATION).is_file():
        return unsealed | {"status": "running"}
    if manifest["status"] == "starting":
        return manifest
    if manifest["status"] != "complete" and not (grows and _has_played_all(folder)):
        if checkpoint.latest(folder):
            return manifest
        return manifest | {"status": "starting"} if "replayed" in manifest else None
    if driver != "policy":
        raise InputError(
            f"the run in {folder} is finished, and cannot be made longer: it has no "
            f"{CONTINUATION}. Choose another folder with --out, or run it from the start with "
            "--force"
        )
    if _made_by(manifest) == _this_version() and results_version(manifest) == RESULTS_VERSION:
        return unsealed | {"status": "running"}  # Its rounds will be the same bytes again.
    return unsealed | {"status": "starting", "replayed": kept.plan(folder)}


def in_its_version(folder: Path, manifest: dict[str, Any], scenario: Scenario) -> Scenario:
    """The scenario with the defaults of the hapsfl that began the folder's run."""
    if results_version(manifest) > 1:
        return scenario
    return as_stored(scenario, stored_scenario(folder / SCENARIO, manifest))


def require_same_inputs(
    folder: Path, manifest: dict[str, Any], prepared: Prepared, ways_out: str = _WAYS_OUT
) -> None:
    """A run is never continued, nor taken as done, on other files or code than it began with."""
    if entry := changed_input(held_inputs(manifest, prepared.inputs), prepared.inputs):
        what = describe_input(entry)
        if entry in ("data", "data.path"):
            was = f", which was {manifest['dataset']}," if manifest["dataset"] else ""
            what = f"the data set{was}"
            if results_version(manifest) == 1:
                what += " or the way that hapsfl reads it (see the changelog),"
        raise InputError(f"{what} has changed since the run in {folder} began; {ways_out}")


def held_inputs(manifest: dict[str, Any], now: Iterable[str]) -> dict[str, str]:
    """The stored hashes. A module that has appeared since is a change, unless 0.1.0 noted none."""
    absent = dict.fromkeys(now, "") if results_version(manifest) > 1 else {}
    return absent | manifest["inputs"]


def warn_if_outdated(folder: Path, manifest: dict[str, Any]) -> None:
    if results_version(manifest) < RESULTS_VERSION:
        _log.warning("The run in %s began with %s; --force runs it anew", folder, _CORRECTED)


def begin(
    folder: Path, scenario: Scenario, facts: dict[str, Any], stored: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Clear away what hapsfl wrote here before, and give the new run's manifest.

    The replay of a `stored` run keeps the defaults of the version that began it, and its files.
    """
    files, earlier = _usual_files(scenario), (_run_manifest(folder) or {}).get("files", [])
    storage.refuse_to_overwrite(folder, files, earlier)
    for key, path in (input_files(scenario) | {"data.path": scenario.data.path}).items():
        if path in [(folder / name).resolve() for name in earlier]:
            raise InputError(f"{key} is a file of the run in {folder}; choose another with --out")

    manifest = {
        "format_version": storage.FORMAT_VERSION,
        "kind": "run",
        "name": scenario.name,
        "status": "starting",
        **dict.fromkeys(("dataset", "dataset_origin")),
        "dataset_is_stand_in": False,
        **facts,
        **_this_version(),
        "files": sorted({*files, *earlier}),
        "host": {"round_s": []},
    }
    if stored and stored["status"] == "starting":
        kept.keep(folder, stored["replayed"])
        manifest |= {
            "results_version": results_version(stored),
            "versions": stored["versions"],
            "continued": [{"round": 0, **_this_version()}],
            "replayed": stored["replayed"],
        }
    # The manifest owns the old files and the new before any is touched, so a crash strands none.
    storage.write_manifest(folder, manifest)
    storage.remove_files(folder, set(earlier) - {SCENARIO})
    storage.write_atomically(folder / SCENARIO, scenario.to_toml().encode())
    manifest |= {"status": "running", "files": sorted(files)}
    storage.write_manifest(folder, manifest)
    return manifest


def resume(
    folder: Path, manifest: dict[str, Any], scenario: Scenario, tables: Iterable[str], done: int
) -> dict[str, Any]:
    """Go on after `done` rounds, which these `tables` hold. What came of later ones is removed."""
    _log.info("Continuing the run in %s", folder)
    saved = {SCENARIO, CHECKPOINT, CONTINUATION, *tables}
    files, earlier = {*_usual_files(scenario), *saved}, manifest["files"]
    storage.refuse_to_overwrite(folder, files, earlier)
    manifest = manifest | {"format_version": storage.FORMAT_VERSION, "status": "running"}
    manifest |= _change_of_version(manifest, done)
    if "tasks.csv" not in saved:
        manifest["tasks_from_round"] = done

    storage.write_manifest(folder, manifest | {"files": sorted({*files, *earlier})})
    storage.remove_files(folder, set(earlier) - saved)
    if is_longer(scenario.values(), stored_scenario(folder / SCENARIO, manifest).values()):
        storage.write_atomically(folder / SCENARIO, scenario.to_toml().encode())
    manifest |= {"name": stored_scenario(folder / SCENARIO, manifest).name, "files": sorted(files)}
    storage.write_manifest(folder, manifest)
    return manifest


def finish(folder: Path, manifest: dict[str, Any]) -> None:
    """Mark the run as complete, with the hashes of its scenario and its tables."""
    (folder / REPORT).unlink(missing_ok=True)  # One that was drawn while it was unfinished.
    tables = [name for name in manifest["files"] if name.endswith((".csv", ".csv.gz"))]
    tables += _copy_to_parquet(folder, manifest["files"])
    hashes = seal(folder, [SCENARIO, *tables])
    if "replayed" in manifest:
        manifest = manifest | {"replayed": kept.compare(folder, manifest["replayed"])}
    storage.write_manifest(folder, manifest | {"status": "complete", "sha256": hashes})


def tidy_and_report(folder: Path, scenario: Scenario, progress: Progress) -> None:
    """All that follows once a run is complete."""
    (folder / CHECKPOINT).unlink(missing_ok=True)
    if scenario.export.report and not (folder / REPORT).exists():
        from scenarios.report import write_run_report

        progress("Drawing the report", 0, None)
        write_run_report(folder)


@functools.cache
def versions() -> dict[str, str]:
    """Of Python and of the packages that the numbers depend on."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def _require_same_keys(folder: Path, manifest: dict[str, Any], scenario: Scenario) -> bool:
    """But for its length. Gives whether the scenario is longer than the stored one."""
    ours = deciding_values(in_its_version(folder, manifest, scenario))
    theirs = deciding_values(stored_scenario(folder / SCENARIO, manifest))
    grows = is_longer(ours, theirs)
    free = [*LENGTH_KEYS] * grows + ["users.count"] * manifest.get("users_from_data", False)
    for key in {**ours, **theirs}:
        if ours.get(key) != theirs.get(key) and key not in free:
            raise InputError(
                f"{folder} holds a different run, with {key} = {theirs.get(key, 'none')} and not "
                f"{ours.get(key, 'none')}; {_WAYS_OUT}"
            )
    return grows


def _has_played_all(folder: Path) -> bool:
    """Version 0.1.0 saved a checkpoint after the last round too."""
    saved = checkpoint.load(path, "engine") if (path := checkpoint.latest(folder)) else {}
    return saved.get("engine", {}).get("finished", False)


def _change_of_version(manifest: dict[str, Any], done: int) -> dict[str, Any]:
    """What the manifest gains if the rounds to come are made by other code than the last."""
    before, now = _made_by(manifest), _this_version()
    if before == now:
        return {}
    if before["results_version"] == now["results_version"]:
        _log.warning("The run began with other package versions; see its manifest.json")
    else:
        _log.warning(
            "Rounds before %d of this run are from %s. The rest are this version's, and "
            "manifest.json says so; --force runs all anew",
            *(done, _CORRECTED),
        )
    return {"continued": [*manifest.get("continued", []), {"round": done, **now}]}


def _made_by(manifest: dict[str, Any]) -> dict[str, Any]:
    """The versions that made the run's latest rounds."""
    latest = [manifest, *manifest.get("continued", [])][-1]
    return {"results_version": results_version(latest), "versions": latest["versions"]}


def _this_version() -> dict[str, Any]:
    return {"results_version": RESULTS_VERSION, "versions": versions()}


def _copy_to_parquet(folder: Path, files: list[str]) -> list[str]:
    """Make those copies that the run's `files` name, and give the names of those it made."""
    wanted = [t for t in LARGE_TABLES if parquet_name(t) in files and file_name(t) in files]
    for table in wanted:
        parquet.convert(folder / file_name(table), folder / parquet_name(table))
    return [name for name in map(parquet_name, wanted) if (folder / name).exists()]


def _usual_files(scenario: Scenario) -> list[str]:
    files = [SCENARIO, CHECKPOINT, CONTINUATION, REPORT, *table_names(scenario.export)]
    files += [*map(parquet_name, LARGE_TABLES)] * scenario.export.parquet
    return files + [MODEL] * scenario.training.enabled


def _run_manifest(folder: Path) -> dict[str, Any] | None:
    manifest = storage.read_manifest(folder)
    if manifest and manifest["kind"] != "run":
        raise InputError(f"{folder} holds a {manifest['kind']}; choose another folder with --out")
    return manifest
