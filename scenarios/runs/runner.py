"""Running one scenario into one folder."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.config.idle_keys import warn_of_idle_keys
from scenarios.config.loading import load
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.results.run import Run
from scenarios.runs import folder as run_folder
from scenarios.runs.preparation import Prepared, Progress, prepare
from scenarios.runs.simulation import simulate

_log = logging.getLogger(__name__)

MAX_WORKERS = 1024


def run(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    device: str = "cpu",
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a scenario into the folder `out`, by default `outputs/<name>`.

    An unfinished run of the same scenario there is continued, and a finished one is returned as it
    is. `force` starts afresh whatever run the folder holds. `workers` is by default one a core.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    folder = storage.default_folder(scenario.name) if out is None else Path(out)
    workers = worker_count(workers)
    progress = progress or (lambda task, done, total: None)
    warn_of_idle_keys([scenario])

    with storage.claimed(folder):
        manifest = None if force else run_folder.stored_run(folder, scenario)
        prepared = prepare(scenario, progress)
        if manifest:
            run_folder.require_same_inputs(folder, manifest, prepared)
        if manifest and manifest["status"] == "complete":
            _log.info("%s already holds this run; --force runs it again", folder)
        else:
            _complete(prepared, folder, manifest, workers, device, progress)
        (folder / run_folder.CHECKPOINT).unlink(missing_ok=True)
        if scenario.export.report and not (folder / run_folder.REPORT).exists():
            from scenarios.report import write_run_report

            progress("Drawing the report", 0, None)
            write_run_report(folder)
    return Run(folder)


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if workers is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers should be from 1 to {MAX_WORKERS}, not {workers}")
    return workers


def _complete(
    prepared: Prepared,
    folder: Path,
    manifest: dict[str, Any] | None,
    workers: int,
    device: str,
    progress: Progress,
) -> None:
    scenario = prepared.scenario
    workers = min(workers, scenario.selection.cohort(scenario.users.count))
    with prepared.federation(workers, device) as federation:
        if manifest:
            _log.info("Continuing the run in %s", folder)
            if manifest["versions"] != run_folder.versions():
                _log.warning("The run began with other package versions; see its manifest.json")
        manifest = manifest or run_folder.begin(folder, prepared)
        manifest |= {
            "status": "running",
            "model_parameters": federation.layout.size,
            "download_bits": federation.download_bits,
            "upload_bits": federation.upload_bits,
        }
        storage.write_manifest(folder, manifest)
        try:
            round_s = simulate(prepared, federation, folder, progress)
        except BaseException as error:
            status = "failed" if isinstance(error, Exception) else "interrupted"
            with suppress(OSError):
                storage.write_manifest(folder, manifest | {"status": status})
            raise
    host = {"workers": workers, "device": device, "round_s": round_s}
    run_folder.finish(folder, manifest | {"host": host}, scenario)
