"""Running one study into one folder."""

import logging
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from netsim.errors import InputError
from scenarios.results import storage
from scenarios.results.seals import seal
from scenarios.results.study import Study
from scenarios.runs.preparation import Progress
from scenarios.runs.runner import worker_count
from scenarios.studies import folder as study_folder
from scenarios.studies import local
from scenarios.studies.checks import check
from scenarios.studies.export import write_tables
from scenarios.studies.job import Job
from scenarios.studies.plan import Plan, load_study
from scenarios.studies.tally import Tally

if TYPE_CHECKING:
    from scenarios.studies.cluster import Cluster

_log = logging.getLogger(__name__)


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
    if scheduler is not None and workers is not None:
        _log.warning("--workers sets no limit on a cluster, which does one run for each thread")
    workers = worker_count(workers)
    progress = progress or (lambda task, done, total: None)

    with storage.claimed(folder), ExitStack() as stack:
        study_folder.require_room(folder, plan, force)
        cluster = None if scheduler is None else stack.enter_context(closing(_connect(scheduler)))
        # This machine need not have the cluster's device.
        work = check(plan, folder, "cpu" if cluster else device, force, progress)
        manifest = study_folder.begin(folder, plan, work.data, force)
        if finished := len(plan.runs) - len(work.jobs):
            _log.info("%s already holds %d of the %d runs", folder, finished, len(plan.runs))
        try:
            jobs = [replace(job, device=device) for job in work.jobs]
            failed = _perform(jobs, workers, cluster, progress) if jobs else {}
            write_tables(folder, plan, failed)
        except BaseException:
            with suppress(OSError):
                storage.write_manifest(folder, manifest | {"status": "interrupted"})
            raise
        status = "failed" if failed else "complete"
        hashes = seal(folder, [study_folder.RUNS_TABLE, study_folder.SUMMARY_TABLE])
        manifest |= {"status": status, "failed": failed, "sha256": hashes}
        storage.write_manifest(folder, manifest)
        _warn_of_mixed_versions(Study(folder))
        if plan.wants_report:
            from scenarios.report import write_study_report

            progress("Drawing the report", 0, None)
            write_study_report(folder)
    return Study(folder)


def _connect(address: str) -> "Cluster":
    try:
        from scenarios.studies.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(f"--scheduler needs Dask ({error}); install hapsfl[cluster]") from None
    return Cluster(address)


def _perform(
    jobs: list[Job], workers: int, cluster: "Cluster | None", progress: Progress
) -> dict[str, str]:
    """Do every job, and give the message of each that failed, by its name."""
    tally = Tally(jobs, progress)
    # A run that lacks only its report is not worth doing again elsewhere.
    here = [job for job in jobs if not cluster or job.is_simulated()]
    if here:
        local.perform_all(here, workers, tally)
    if cluster and (away := [job for job in jobs if not job.is_simulated()]):
        cluster.perform_all(away, tally)
    return dict(sorted(tally.failed.items()))


def _warn_of_mixed_versions(study: Study) -> None:
    names = study.runs.run[study.runs.status == "complete"]
    versions = [study.run(name).manifest["versions"] for name in names]
    if any(other != versions[0] for other in versions):
        _log.warning("The runs were made with different package versions; see their manifest.json")
