"""One run of a study, as a worker process sees it."""

import logging
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, Protocol

from fl.data.given import Data
from netsim.errors import InputError, RunError
from netsim.parts import changed_input, describe_input
from netsim.world.settings import WorldSettings
from scenarios.config import idle_keys
from scenarios.config.schema import Scenario
from scenarios.results.storage import read_manifest
from scenarios.runs.folder import held_inputs
from scenarios.runs.inputs import input_hashes
from scenarios.runs.preparation import Shelf
from scenarios.runs.runner import run


class Engine(Protocol):
    """What plays the rounds in place of ours, such as a `hapsfl.flower.App`. It must pickle."""

    name: str

    def inputs(self) -> dict[str, str]:
        """The hashes of all that decides a run, beside its scenario."""

    def run(self, scenario: Scenario, out: Path, *, force: bool = False) -> object:
        """Write a run's folder, as a `Harness` does."""


@dataclass(frozen=True)
class Bench:
    """What all jobs have in common. Each process gets a copy, and keeps it from job to job."""

    device: str = "cpu"
    data: Data | None = None
    engine: Engine | None = None
    worlds: Shelf = field(default_factory=Shelf)
    """Runs of one seed and one network share its traffic, and so the warm-up. All share data."""

    def hashes(self, scenario: Scenario) -> dict[str, str]:
        """Of all a run's inputs but its data set."""
        return input_hashes(scenario) | (self.engine.inputs() if self.engine else {})


@dataclass(frozen=True)
class Job:
    """A run that is still to be done."""

    scenario: Scenario
    folder: Path
    inputs: dict[str, str]
    """The hash that each input had when the study was checked."""
    is_simulated: bool = False
    """Whether the folder holds all of the run's tables."""
    workers: int = 1


@dataclass(frozen=True)
class Ending:
    """How a job ended."""

    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def by_world(jobs: Iterable[Job]) -> list[Job]:
    """With those of one seed and one network side by side, since a process keeps few worlds."""
    worlds: dict[str, list[Job]] = {}
    for job in jobs:
        network = job.scenario.model_dump_json(include=set(WorldSettings.model_fields))
        worlds.setdefault(network, []).append(job)
    return [job for alike in worlds.values() for job in alike]


def rounds_stored(folder: Path) -> int:
    try:
        return max((folder / "rounds.csv").read_bytes().count(b"\n") - 1, 0)
    except OSError:
        return 0


def perform(bench: Bench, job: Job) -> Ending:
    """Run the job, or continue it."""
    return attempt(partial(run_job, bench, job))


def attempt(action: Callable[[], None]) -> Ending:
    """Whatever goes wrong is this job's failure alone."""
    with _collecting_warnings() as records:
        try:
            action()
            error = None
        except (Exception, SystemExit) as raised:
            error = explain(raised)
        return Ending(error, [record.getMessage() for record in records])


def run_job(bench: Bench, job: Job) -> None:
    _require_same_inputs(bench, job)
    stored = read_manifest(job.folder) or {}
    has_failed = stored.get("status") == "failed"
    is_mended = has_failed and changed_input(held_inputs(stored, job.inputs), job.inputs)
    if bench.engine:
        bench.engine.run(job.scenario, job.folder, force=bool(is_mended))
        return
    shared: dict[str, Any] = {"device": bench.device, "data": bench.data, "worlds": bench.worlds}
    run(job.scenario, job.folder, workers=job.workers, force=bool(is_mended), **shared)


def explain(error: BaseException) -> str:
    """Our own errors speak for themselves. For any other, say where it was raised."""
    if isinstance(error, InputError | RunError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames)
    return f"{type(error).__name__}: {error}{place}"


def _require_same_inputs(bench: Bench, job: Job) -> None:
    """A file may be edited while a study runs, and another machine may hold other data."""
    found = bench.hashes(job.scenario)
    for key, digest in found.items():
        if digest != job.inputs.get(key):
            raise InputError(f"{describe_input(key)} is not the one that the study began with")
    if job.scenario.training.enabled and not (bench.data or bench.engine):
        dataset = bench.worlds.dataset(job.scenario.data)
        if dataset.fingerprint != job.inputs["data"]:
            raise InputError(
                f"the worker's data set, {dataset.name} ({dataset.origin}), is not the one that "
                "the study began with; see HAPSFL_DATA on the worker"
            )


@contextmanager
def _collecting_warnings() -> Iterator[list[logging.LogRecord]]:
    handler = BufferingHandler(capacity=100_000)
    handler.addFilter(lambda record: record.name != idle_keys.log.name)  # Other runs may use them.
    logging.getLogger().addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logging.getLogger().removeHandler(handler)
