"""Performing a job on a machine that shares no files with ours."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import tomli_w

from netsim.errors import InputError
from netsim.parts import references
from scenarios.config import keys
from scenarios.config.compatibility import RESULTS_VERSION, results_version
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.results.run import StoredRun
from scenarios.results.seals import seal
from scenarios.results.storage import SCENARIO
from scenarios.runs.inputs import input_files
from scenarios.runs.writing import kept
from scenarios.studies.folder import clear_run
from scenarios.studies.work.job import Bench, Ending, Job, attempt, run_job

#: The content of files, by their paths within some folder.
Parcel = dict[str, bytes]


@dataclass(frozen=True)
class Order:
    """A job with no `Path` in it, since one from Windows cannot be unpickled on Linux."""

    values: dict[str, Any]
    """The scenario's keys. Those of the user's parts carry their code."""
    files: dict[str, str]
    """By key, each file's name in the parcel of inputs."""
    inputs: dict[str, str]

    @classmethod
    def of(cls, job: Job) -> Self:
        values = job.scenario.values() | references(job.scenario)
        values |= {f"{keys.LABELS_FROM}.{k}": v for k, v in job.scenario.labels_from.items()}
        files = {key: _shipped_name(path) for key, path in input_files(job.scenario).items()}
        return cls(values, files, job.inputs)

    @property
    def name(self) -> str:
        return self.values["name"]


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


def perform(bench: Bench, order: Order, inputs: Path, folder: Path) -> Ending:
    """Read the files that were unpacked into `inputs`, but record the paths that the user gave."""

    def run() -> None:
        moved = {key: str(inputs / name) for key, name in order.files.items()}
        here = keys.build(Scenario, order.values | moved | {"export.report": False})
        run_job(bench, Job(here, folder, order.inputs))
        at_home = order.values | {"users.count": StoredRun(folder).scenario.users.count}
        storage.write_atomically(folder / SCENARIO, tomli_w.dumps(keys.nest(at_home)).encode())
        manifest = storage.read_manifest(folder) or {}
        storage.write_manifest(folder, manifest | {"sha256": seal(folder, manifest["sha256"])})
        if order.values["export.report"]:
            from scenarios.report import write_run_report

            write_run_report(folder)

    return attempt(run)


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
        stored = storage.read_manifest(folder) or {}
        is_old = stored.get("status") == "complete" and results_version(stored) < RESULTS_VERSION
        if replayed := is_old and kept.plan(folder):  # No version of today can make it again.
            kept.keep(folder, replayed)
        clear_run(folder)
        storage.refuse_to_overwrite(folder, parcel, ours=[])
        storage.write_manifest(folder, manifest | {"status": "starting"})
        unpack({name: data for name, data in parcel.items() if name != storage.MANIFEST}, folder)
        manifest |= {"replayed": kept.compare(folder, replayed)} if replayed else {}
        storage.write_manifest(folder, manifest)


def _shipped_name(path: Path) -> str:
    """A reader may go by a file's own name, so that is kept."""
    return f"{hashlib.sha256(bytes(path.parent)).hexdigest()[:12]}/{path.name}"
