"""All that is read and checked before a study starts its first run."""

import logging
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.parts import changed_input, describe_input
from netsim.world.world import World
from scenarios.config.idle_keys import warn_of_idle_keys
from scenarios.config.limits import check_size
from scenarios.config.schema import Scenario
from scenarios.results.comparing.objectives import lacking
from scenarios.results.storage import CHECKPOINT, read_manifest
from scenarios.runs import folder as run_folder
from scenarios.runs.preparation import Prepared, Shelf, prepare
from scenarios.runs.progress import Progress
from scenarios.studies.plan import Plan, PlannedRun
from scenarios.studies.plan.sweep import naming_group
from scenarios.studies.work.job import Bench, Job

_log = logging.getLogger(__name__)

_WAYS_OUT = "move away the folders of the runs that used it, or start all afresh with --force"


class Checker:
    """Reads each group's files and makes its model. Its seeds share both, so once is enough."""

    def __init__(self, plan: Plan, folder: Path, bench: Bench, progress: Progress) -> None:
        self._plan, self._folder, self._bench, self._progress = plan, folder, bench, progress
        self._datasets: dict[tuple[str, str], bool] = {}
        self._shelf = Shelf()
        self._outdated: dict[str, dict[str, str]] = {}
        scenarios = [group.scenario for rivals in plan.sweep.candidates for group in rivals]
        warn_of_idle_keys(scenarios)
        target = plan.settings.target_accuracy
        if stop := min(filter(None, (s.training.target_accuracy for s in scenarios)), default=0):
            _warn_of_early_stop(stop, target)

    def jobs(self, runs: list[PlannedRun], force: bool = False) -> dict[str, Job]:
        """Those of the runs that are not finished, by name."""
        groups: dict[int, list[PlannedRun]] = {}
        for run in runs:
            groups.setdefault(id(run.group), []).append(run)
        jobs: dict[str, Job] = {}
        for done, seeds in enumerate(groups.values()):
            self._progress("Checking", done, len(groups))
            group = seeds[0].group
            with naming_group(group.labels | group.tuned):
                prepared = None if self._bench.engine else self._prepare(seeds[0].scenario)
                inputs = prepared.inputs if prepared else self._outside(seeds[0].scenario)
            left = [job for run in seeds if (job := self._job(run, inputs, force))]
            if left and prepared:
                with naming_group(group.labels | group.tuned):
                    prepared.federation(device=self._bench.device).close()
            jobs |= {job.scenario.name: job for job in left}
        return jobs

    def facts(self) -> dict[str, Any]:
        """For the manifest: the data really used, and the finished runs that are to grow."""
        return {
            "dataset": ", ".join(name for name, _ in self._datasets) or None,
            "dataset_origin": ", ".join(origin for _, origin in self._datasets) or None,
            "dataset_is_stand_in": any(self._datasets.values()),
            "outdated": self._outdated,
        }

    def _prepare(self, scenario: Scenario) -> Prepared:
        if not self._plan.settings.allow_stand_in:
            scenario = scenario.with_settled({"data.fallback": False})
        try:
            prepared = prepare(scenario, self._progress, data=self._bench.data, worlds=self._shelf)
        except InputError as error:
            hint = " A study turns data.fallback off, unless it has allow_stand_in = true."
            is_ours = "data.fallback" in str(error) and not self._plan.settings.allow_stand_in
            raise InputError(f"{error}{hint * is_ours}") from None
        if dataset := prepared.dataset:
            used = dataset.name, dataset.origin
            self._datasets[used] = self._datasets.get(used, False) or dataset.stand_in
        if self._plan.trials:
            self._require_objective(prepared)
        return prepared

    def _outside(self, scenario: Scenario) -> dict[str, str]:
        """Another engine brings its own data and model, so only the network can be checked."""
        assert self._bench.engine
        self._datasets[f"the data of {self._bench.engine.name}", ""] = False
        check_size(scenario, World(scenario))
        return self._bench.hashes(scenario)

    def _require_objective(self, prepared: Prepared) -> None:
        settings = self._plan.settings
        need = settings.objective and lacking(
            settings.objective,
            trains=prepared.scenario.training.enabled,
            classes=bool(prepared.shape.classes),
            budget=prepared.scenario.training.time_budget_s is not None,
            target=settings.target_loss is not None,
        )
        if need:
            raise InputError(f"[tune] seeks objective = {settings.objective}, which needs {need}")

    def _job(self, run: PlannedRun, inputs: dict[str, str], force: bool) -> Job | None:
        """A folder that holds another run, or this one on other inputs, is an error."""
        folder = (self._folder / run.place).absolute()
        driver = self._bench.engine.name if self._bench.engine else "policy"
        manifest = None if force else run_folder.stored_run(folder, run.scenario, [driver])
        if manifest is None or manifest["status"] == "failed":  # Its input may have been mended.
            return Job(run.scenario, folder, inputs)
        if entry := changed_input(run_folder.held_inputs(manifest, inputs), inputs):
            what = "the data set" if entry in ("data", "data.path") else describe_input(entry)
            raise InputError(f"{what} has changed since the run in {folder} began; {_WAYS_OUT}")
        is_simulated = manifest["status"] == "complete"
        if not is_simulated and (stored := read_manifest(folder) or {})["status"] == "complete":
            self._outdated[run.name] = stored["sha256"]
        lacks_report = run.scenario.export.report and not (folder / run_folder.REPORT).exists()
        if is_simulated and not lacks_report and not (folder / CHECKPOINT).exists():
            return None
        return Job(run.scenario, folder, inputs, is_simulated)


def _warn_of_early_stop(stop: float, target: float) -> None:
    if stop < target:
        _log.warning(
            "training.target_accuracy = %s stops runs short of the study's target_accuracy = %s",
            *(stop, target),
        )
