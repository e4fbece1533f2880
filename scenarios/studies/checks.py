"""All that is read and checked before a study starts its first run."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.config.idle_keys import warn_of_idle_keys
from scenarios.config.keys import CODE_KEYS
from scenarios.runs import folder as run_folder
from scenarios.runs.preparation import Prepared, Progress, prepare
from scenarios.studies.folder import RUNS
from scenarios.studies.job import Job
from scenarios.studies.plan import Plan, PlannedRun
from scenarios.studies.sweep import naming_group

_log = logging.getLogger(__name__)

_WAYS_OUT = "move away the folders of the runs that used it, or start all afresh with --force"


@dataclass(frozen=True)
class Work:
    jobs: list[Job]
    """The runs that are not finished, in the plan's order."""
    data: dict[str, Any]
    """The manifest's account of the data really used."""


def check(plan: Plan, folder: Path, device: str, force: bool, progress: Progress) -> Work:
    """Read each group's files and make its model. Its seeds share both, so once is enough."""
    jobs: dict[str, Job] = {}
    datasets: dict[tuple[str, str], bool] = {}
    groups = plan.sweep.groups
    warn_of_idle_keys([group.scenario for group in groups])
    for done, group in enumerate(groups):
        progress("Checking", done, len(groups))
        runs = plan.runs[done :: len(groups)]
        with naming_group(group.labels):
            prepared = _prepare(plan, runs[0], progress)
        if prepared.dataset:
            used = prepared.dataset.name, prepared.dataset.origin
            datasets[used] = datasets.get(used, False) or prepared.dataset.stand_in
        left = [run for run in runs if force or not _is_finished(run, folder, prepared)]
        if left:
            with naming_group(group.labels):
                prepared.federation(device=device).close()
        for run in left:
            place = (folder / RUNS / run.name).absolute()
            jobs[run.name] = Job(run.scenario, place, prepared.inputs)
    data = {
        "dataset": ", ".join(name for name, _ in datasets) or None,
        "dataset_origin": ", ".join(origin for _, origin in datasets) or None,
        "dataset_is_stand_in": any(datasets.values()),
    }
    return Work([jobs[run.name] for run in plan.runs if run.name in jobs], data)


def _prepare(plan: Plan, run: PlannedRun, progress: Progress) -> Prepared:
    scenario, values = run.scenario, run.scenario.values()
    for key in CODE_KEYS:
        if values[key].startswith("__main__:"):
            raise InputError(
                f"{key} = {values[key]} exists only in this process, and a study runs in others; "
                "put it in a file, and name it as file.py:Name"
            )
    stop, target = scenario.training.target_accuracy, plan.settings.target_accuracy
    if stop is not None and stop < target:
        _log.warning(
            "training.target_accuracy = %s stops runs short of the study's target_accuracy = %s",
            *(stop, target),
        )
    if plan.settings.allow_stand_in or not scenario.data.fallback:
        return prepare(scenario, progress)
    try:
        return prepare(scenario.with_values({"data.fallback": False}), progress)
    except InputError as error:
        hint = " A study turns data.fallback off, unless it has allow_stand_in = true."
        raise InputError(f"{error}{hint if 'data.fallback' in str(error) else ''}") from None


def _is_finished(run: PlannedRun, study_folder: Path, prepared: Prepared) -> bool:
    """A folder that holds another run, or this one on other inputs, is an error."""
    folder = study_folder / RUNS / run.name
    manifest = run_folder.stored_run(folder, run.scenario)
    if manifest is None or manifest["status"] == "failed":  # Its input may have been mended.
        return False
    run_folder.require_same_inputs(folder, manifest, prepared, _WAYS_OUT)
    lacks_report = run.scenario.export.report and not (folder / run_folder.REPORT).exists()
    is_tidy = not (folder / run_folder.CHECKPOINT).exists()
    return manifest["status"] == "complete" and is_tidy and not lacks_report
