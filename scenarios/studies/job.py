"""One run of a study, as a worker process sees it."""

import logging
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path

from fl.data.dataset import load_dataset
from netsim.errors import InputError, RunError
from scenarios.config import idle_keys
from scenarios.config.schema import Scenario
from scenarios.results.storage import read_manifest
from scenarios.runs.inputs import input_hashes
from scenarios.runs.runner import run


@dataclass(frozen=True)
class Job:
    """A run that is still to be done."""

    scenario: Scenario
    folder: Path
    inputs: dict[str, str]
    """The hash that each input had when the study was checked."""
    device: str = "cpu"
    workers: int = 1

    def is_simulated(self) -> bool:
        """Whether the folder holds all of the run's tables."""
        return (read_manifest(self.folder) or {}).get("status") == "complete"

    def rounds_stored(self) -> int:
        try:
            return max((self.folder / "rounds.csv").read_bytes().count(b"\n") - 1, 0)
        except OSError:
            return 0


@dataclass(frozen=True)
class Ending:
    """How a job ended."""

    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def perform(job: Job) -> Ending:
    """Run the job, or continue it."""
    return attempt(partial(run_job, job))


def attempt(action: Callable[[], None]) -> Ending:
    """Whatever goes wrong is this job's failure alone."""
    with _collecting_warnings() as records:
        try:
            action()
            error = None
        except (Exception, SystemExit) as raised:
            error = explain(raised)
        return Ending(error, [record.getMessage() for record in records])


def run_job(job: Job) -> None:
    _require_same_inputs(job)
    stored = read_manifest(job.folder) or {}
    is_mended = stored.get("status") == "failed" and stored["inputs"] != job.inputs
    run(job.scenario, job.folder, workers=job.workers, device=job.device, force=is_mended)


def explain(error: BaseException) -> str:
    """Our own errors speak for themselves. For any other, say where it was raised."""
    if isinstance(error, InputError | RunError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames)
    return f"{type(error).__name__}: {error}{place}"


def _require_same_inputs(job: Job) -> None:
    """A file may be edited while a study runs, and another machine may hold other data."""
    found = input_hashes(job.scenario)
    for key, digest in found.items():
        if digest != job.inputs.get(key):
            raise InputError(f"the file of {key} is not the one that the study began with")
    if job.scenario.training.enabled:
        dataset = load_dataset(job.scenario.data)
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
