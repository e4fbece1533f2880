"""Performing a job on a machine that shares no files with ours."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from netsim.errors import InputError
from scenarios.results import storage
from scenarios.runs.folder import SCENARIO, finish
from scenarios.runs.inputs import input_files
from scenarios.studies.folder import clear_run
from scenarios.studies.job import Job, run_job

#: The content of files, by their paths within some folder.
Parcel = dict[str, bytes]


def pack_inputs(jobs: Iterable[Job]) -> Parcel:
    """Each file that the jobs name, once."""
    paths = {path for job in jobs for path in input_files(job.scenario).values()}
    try:
        return {_shipped_name(path): path.read_bytes() for path in paths}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def unpack(parcel: Parcel, folder: Path) -> None:
    for name, content in parcel.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        storage.write_atomically(folder / name, content)


def run_away_from_home(job: Job, inputs: Path) -> None:
    """Read the files that were unpacked into `inputs`, but record the paths that the user gave."""
    scenario, values = job.scenario, job.scenario.values()
    moved = {
        key: values[key].replace(str(path), str(inputs / _shipped_name(path)), 1)
        for key, path in input_files(scenario).items()
    }
    here = scenario.with_values(moved | {"name": scenario.name, "export.report": False})
    try:
        run_job(replace(job, scenario=here))
    finally:
        if (job.folder / SCENARIO).exists():
            storage.write_atomically(job.folder / SCENARIO, scenario.to_toml().encode())
    finish(job.folder, storage.read_manifest(job.folder) or {})
    if scenario.export.report:
        from scenarios.report import write_run_report

        write_run_report(job.folder)


def pack_run(folder: Path) -> Parcel:
    """The files of a run whose tables are complete, and else none."""
    manifest = storage.read_manifest(folder)
    if manifest is None or manifest["status"] != "complete":
        return {}
    names = (*manifest["files"], storage.MANIFEST)
    return {name: (folder / name).read_bytes() for name in names if (folder / name).exists()}


def land_run(parcel: Parcel, folder: Path) -> None:
    """Put a run in place of what the folder holds. It counts as complete only once all is there."""
    manifest = json.loads(parcel[storage.MANIFEST])
    with storage.claimed(folder):
        clear_run(folder)
        storage.refuse_to_overwrite(folder, parcel, ours=[])
        storage.write_manifest(folder, manifest | {"status": "starting"})
        unpack({name: data for name, data in parcel.items() if name != storage.MANIFEST}, folder)
        storage.write_manifest(folder, manifest)


def _shipped_name(path: Path) -> str:
    """A reader may go by a file's own name, so that is kept."""
    return f"{hashlib.sha256(bytes(path.parent)).hexdigest()[:12]}/{path.name}"
