"""Running one study into one folder."""

import logging
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from pathlib import Path

from scenarios import storage
from scenarios.preparation import Progress
from scenarios.runner import worker_count
from scenarios.studies import folder as study_folder
from scenarios.studies import local
from scenarios.studies.checks import check
from scenarios.studies.export import write_tables
from scenarios.studies.job import Ending, Job, explain
from scenarios.studies.plan import Plan, load_study
from scenarios.studies.results import Study

_log = logging.getLogger(__name__)

_REFRESH_S = 1.0


def run_study(
    study: Plan | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    force: bool = False,
    progress: Progress | None = None,
) -> Study:
    """Run a study into the folder `out`, by default `outputs/<name>`.

    Finished runs there are kept, and unfinished ones continued; `force` starts all afresh. The
    runs go to `workers` processes, by default one a core, or to the Dask `scheduler` at that
    address. A run that fails stops no other, and is listed in the result's `manifest["failed"]`.
    """
    plan = study if isinstance(study, Plan) else load_study(study)
    folder = storage.default_folder(plan.name) if out is None else Path(out)
    workers = worker_count(workers)
    progress = progress or (lambda task, done, total: None)

    with storage.claimed(folder):
        study_folder.require_room(folder, plan, force)
        work = check(plan, folder, device, force, progress)
        manifest = study_folder.begin(folder, plan, work.data, force)
        if finished := len(plan.runs) - len(work.jobs):
            _log.info("%s already holds %d of the %d runs", folder, finished, len(plan.runs))
        try:
            failed = {}
            if work.jobs:
                with local.started(work.jobs, workers) as futures:
                    failed = _await(futures, progress)
            write_tables(folder, plan, failed)
        except BaseException:
            with suppress(OSError):
                storage.write_manifest(folder, manifest | {"status": "interrupted"})
            raise
        status = "failed" if failed else "complete"
        storage.write_manifest(folder, manifest | {"status": status, "failed": failed})
        if plan.wants_report:
            from scenarios.report import write_study_report

            progress("Drawing the report", 0, None)
            write_study_report(folder)
    return Study(folder)


def _await(futures: dict[Future[Ending], Job], progress: Progress) -> dict[str, str]:
    """Wait for every job, and give the message of each that failed, by its name."""
    failed = {}
    task = f"Rounds of {len(futures)} run{'s' * (len(futures) > 1)}"
    total = sum(job.scenario.training.rounds for job in futures.values())
    pending, ended_rounds = set(futures), 0
    while pending:
        under_way = sum(_rounds_stored(futures[future]) for future in pending if future.running())
        progress(task, ended_rounds + under_way, total)
        ended, pending = wait(pending, _REFRESH_S, FIRST_COMPLETED)
        for future in ended:
            scenario, error = futures[future].scenario, future.exception()
            ending = Ending(explain(error)) if error else future.result()
            ended_rounds += scenario.training.rounds
            for warning in ending.warnings:
                _log.warning("%s", warning)
            if ending.error:
                failed[scenario.name] = ending.error
                _log.warning("The run %s failed: %s", scenario.name, ending.error)
    progress(task, total, total)
    return dict(sorted(failed.items()))


def _rounds_stored(job: Job) -> int:
    try:
        return max((job.folder / "rounds.csv").read_bytes().count(b"\n") - 1, 0)
    except OSError:
        return 0
