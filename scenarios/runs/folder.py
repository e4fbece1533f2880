"""A run's folder: whose it is, how far it got, and what may be removed from it."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.config.loading import load
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.results.seals import require_intact, seal
from scenarios.runs.export import table_names
from scenarios.runs.inputs import deciding_values, input_files
from scenarios.runs.preparation import Prepared

SCENARIO = "scenario.toml"
CHECKPOINT = "checkpoint.safetensors"
MODEL = "model.safetensors"
REPORT = "report.html"

_PACKAGES = ("hapsfl", "numpy", "scipy", "simpy", "torch", "pyarrow")
_WAYS_OUT = "choose another folder with --out, or replace it with --force"


def stored_run(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    """The manifest of this scenario's run in the folder, if any. Another's run is an error."""
    manifest = _run_manifest(folder)
    if manifest is None or manifest["status"] == "starting":
        return None
    require_intact(folder, manifest)
    ours, theirs = deciding_values(scenario), deciding_values(load(folder / SCENARIO))
    for key in {**ours, **theirs}:
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"{folder} holds a different run, with {key} = {theirs.get(key)} and not "
                f"{ours.get(key)}; {_WAYS_OUT}"
            )
    has_results = manifest["status"] == "complete" or (folder / CHECKPOINT).exists()
    return manifest if has_results else None


def require_same_inputs(
    folder: Path, manifest: dict[str, Any], prepared: Prepared, ways_out: str = _WAYS_OUT
) -> None:
    """A run is never continued, nor taken as done, on other files than it began with."""
    for key in {**prepared.inputs, **manifest["inputs"]}:
        if prepared.inputs.get(key) != manifest["inputs"].get(key):
            what = f"the file of {key}"
            if key == "data":
                what = f"the data set, which was {manifest['dataset']},"
            raise InputError(f"{what} has changed since the run in {folder} began; {ways_out}")


def begin(folder: Path, prepared: Prepared) -> dict[str, Any]:
    """Clear away what hapsfl wrote here before, and give the new run's manifest."""
    scenario = prepared.scenario
    files = [SCENARIO, CHECKPOINT, REPORT, *table_names(scenario.export)]
    files += [MODEL] if scenario.training.enabled else []
    earlier = (_run_manifest(folder) or {}).get("files", [])
    storage.refuse_to_overwrite(folder, files, earlier)
    for key, path in input_files(scenario).items():
        if path in [(folder / name).resolve() for name in earlier]:
            raise InputError(f"{key} is a file of the run in {folder}; choose another with --out")

    manifest = {
        "format_version": storage.FORMAT_VERSION,
        "kind": "run",
        "name": scenario.name,
        "status": "starting",
        **prepared.describe_data(),
        "inputs": prepared.inputs,
        "versions": versions(),
        "files": sorted({*files, *earlier}),
        "host": {"round_s": []},
    }
    # The manifest owns the old files and the new before any is touched, so a crash strands none.
    storage.write_manifest(folder, manifest)
    storage.remove_files(folder, earlier)
    storage.write_atomically(folder / SCENARIO, scenario.to_toml().encode())
    manifest |= {"status": "running", "files": sorted(files)}
    storage.write_manifest(folder, manifest)
    return manifest


def finish(folder: Path, manifest: dict[str, Any], scenario: Scenario) -> None:
    """Mark the run as complete, with the hashes of its scenario and its tables."""
    hashes = seal(folder, [SCENARIO, *table_names(scenario.export)])
    storage.write_manifest(folder, manifest | {"status": "complete", "sha256": hashes})


def versions() -> dict[str, str]:
    """Of Python and of the packages that the numbers depend on."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def _run_manifest(folder: Path) -> dict[str, Any] | None:
    manifest = storage.read_manifest(folder)
    if manifest and manifest["kind"] != "run":
        raise InputError(f"{folder} holds a {manifest['kind']}; choose another folder with --out")
    return manifest
