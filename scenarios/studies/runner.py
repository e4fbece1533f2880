"""Running one study into one folder."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fl.data.given import Data
from netsim.errors import InputError
from scenarios.results import storage
from scenarios.results.comparing.names import RUNS_TABLE, SUMMARY_TABLE, TUNING_TABLE
from scenarios.results.comparing.tabulation import sum_up, tabulate
from scenarios.results.seals import seal
from scenarios.runs.folder import REPORT
from scenarios.runs.preparation import PART_KEYS, with_parts
from scenarios.runs.progress import Progress, default_progress
from scenarios.runs.simulation import worker_count
from scenarios.studies import folder as study_folder
from scenarios.studies.checks import Checker
from scenarios.studies.plan import Plan, PlannedRun, load_study
from scenarios.studies.study import Study
from scenarios.studies.tuning import tune
from scenarios.studies.work.job import Bench, Engine, Job, by_world
from scenarios.studies.work.local import Machine
from scenarios.studies.work.tally import Tally

if TYPE_CHECKING:
    from scenarios.studies.work.cluster import Cluster

_log = logging.getLogger(__name__)


def run_study(
    study: Plan | str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    force: bool = False,
    progress: Progress | None = None,
    data: Data | None = None,
    engine: Engine | None = None,
    **parts: Any,
) -> Study:
    """Run a study into the folder `out`, by default `outputs/<name>`.

    `study` is a preset, a file, or a dictionary with a file's keys, in which a part may be an
    object. `data` and `parts`, such as `model=`, are those of `run`, and serve all runs. An
    `engine`, such as a `hapsfl.flower.App`, plays the rounds in place of ours.

    Finished runs in the folder are kept, and unfinished ones continued; `force` starts all afresh.
    The runs go to `workers` processes, by default one a core, or to the Dask `scheduler` at that
    address. A run that fails stops no other, and is listed in the result's `manifest["failed"]`.
    """
    plan = _given(study if isinstance(study, Plan) else load_study(study), data, parts)
    folder = storage.default_folder(plan.name) if out is None else Path(out)
    if engine and (scheduler is not None or data is not None):
        raise InputError(f"a study that {engine.name} runs can take neither a scheduler nor data")
    if scheduler is not None and workers is not None:
        _log.warning("--workers sets no limit on a cluster, which does one run for each thread")
    workers = worker_count(workers, device)

    with storage.claimed(folder), default_progress(progress) as progress, ExitStack() as stack:
        plan, bench = study_folder.fit(folder, plan, force), Bench(device, data, engine)
        machine = stack.enter_context(closing(Machine(bench, workers)))
        cluster = (
            stack.enter_context(closing(_connect(scheduler, bench)))
            if scheduler is not None
            else None
        )
        # This machine need not have the cluster's device.
        checker = Checker(
            plan, folder, replace(bench, device="cpu") if cluster else bench, progress
        )
        jobs = checker.jobs(plan.trials + plan.runs, force)
        manifest = study_folder.begin(folder, plan, checker.facts(), force)

        def perform(runs: list[PlannedRun], jobs: dict[str, Job], kind: str) -> None:
            left = by_world(jobs[run.name] for run in runs if run.name in jobs)
            if finished := len(runs) - len(left):
                _log.info("%s already holds %d of the %d %ss", folder, finished, len(runs), kind)
            manifest["failed"] |= _perform(left, machine, cluster, Tally(left, kind, progress))

        try:
            notes, tables = [], {}
            if plan.trials:
                perform(plan.trials, jobs, "trial")
                tuning = tune(folder, plan, manifest)
                plan, notes, tables = tuning.plan, tuning.notes, {TUNING_TABLE: tuning.trials}
                jobs = checker.jobs(plan.runs)
                manifest |= checker.facts() | {"objective": tuning.objective}
            manifest["tuned"] = [group.tuned for group in plan.groups if plan.sweep.tuned]
            storage.write_manifest(folder, manifest)
            perform(plan.runs, jobs, "run")
            _finish(folder, manifest, tables, notes)
        except BaseException:
            with suppress(OSError):
                storage.write_manifest(folder, manifest | {"status": "interrupted"})
            raise
        if plan.wants_report:
            from scenarios.report import write_study_report

            progress("Drawing the report", 0, None)
            write_study_report(folder)
    return Study(folder)


def _given(plan: Plan, data: Data | None, parts: dict[str, Any]) -> Plan:
    """The plan with the data and the parts that all its runs are given."""
    if unknown := [name for name in parts if name not in PART_KEYS]:
        raise TypeError(f"run_study() got an unexpected keyword argument {unknown[0]!r}")
    values = {PART_KEYS[name]: part for name, part in parts.items() if part is not None}
    if data is not None:
        given = with_parts(plan.sweep.candidates[0][0].scenario, data).data
        values |= {f"data.{key}": getattr(given, key) for key in ("name", "path", "image_size")}
    if clash := sorted(plan.sweep.varying & {*values}):
        raise InputError(f"the study varies {clash[0]}, so one cannot be given for all its runs")
    return plan.with_fixed(values) if values else plan


def _connect(address: str, bench: Bench) -> "Cluster":
    try:
        from scenarios.studies.work.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(f"--scheduler needs Dask ({error}); install hapsfl[cluster]") from None
    return Cluster(address, bench)


def _perform(
    jobs: list[Job], machine: Machine, cluster: "Cluster | None", tally: Tally
) -> dict[str, str]:
    """Do every job, and give the message of each that failed, by its name."""
    # A run that lacks only its report is not worth doing again elsewhere.
    if here := [job for job in jobs if not cluster or job.is_simulated]:
        machine.perform_all(here, tally)
    if cluster and (away := [job for job in jobs if not job.is_simulated]):
        cluster.perform_all(away, tally)
    return dict(sorted(tally.failed.items()))


def _finish(
    folder: Path, manifest: dict[str, Any], tables: dict[str, Any], notes: list[str]
) -> None:
    """Write the tables, and then the manifest that vouches for them."""
    runs = tabulate(folder, manifest)
    summary, cautions = sum_up(folder, manifest, runs)
    tables = tables | {RUNS_TABLE: runs, SUMMARY_TABLE: summary}
    for name, table in tables.items():
        study_folder.write_table(folder / name, table)
    (folder / REPORT).unlink(missing_ok=True)  # It may have been drawn while the study ran.
    ending = {
        "status": "failed" if manifest["failed"] else "complete",
        "outdated": {},
        "notes": cautions + notes,
        "sha256": seal(folder, tables),
    }
    storage.write_manifest(folder, manifest | ending)
    for note in cautions + notes:
        _log.warning("%s", note)
