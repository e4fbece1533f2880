"""How far a study's jobs have got."""

import logging
import math
from collections.abc import Mapping

from scenarios.config.schema import Scenario
from scenarios.runs.progress import Progress
from scenarios.studies.work.job import Ending, Job

_log = logging.getLogger(__name__)

#: How often those who perform the jobs should call `Tally.show`.
REFRESH_S = 1.0


class Tally:
    """It counts rounds, which tell the time left long before the first run ends."""

    def __init__(self, jobs: list[Job], kind: str, progress: Progress) -> None:
        self.failed: dict[str, str] = {}
        self._progress = progress
        self._task = f"Rounds of {len(jobs)} {kind}{'s' * (len(jobs) > 1)}"
        self._rounds = {job.scenario.name: _expected_rounds(job.scenario) for job in jobs}
        self._total, self._ended = sum(self._rounds.values()), 0
        self._warnings: set[str] = set()

    def show(self, under_way: Mapping[str, int]) -> None:
        """`under_way` has the rounds of the unfinished jobs, by name."""
        rounds = sum(min(done, self._rounds[name]) for name, done in under_way.items())
        self._progress(self._task, self._ended + rounds, self._total)

    def end(self, job: Job, ending: Ending) -> None:
        self._ended += self._rounds[job.scenario.name]
        for warning in ending.warnings:
            if warning not in self._warnings:
                self._warnings.add(warning)
                _log.warning("%s", warning)
        if ending.error is not None:
            self.failed[job.scenario.name] = ending.error
            _log.warning("The run %s failed: %s", job.scenario.name, ending.error)


def _expected_rounds(scenario: Scenario) -> int:
    """Under a time budget, those that it holds if each takes the whole deadline."""
    budget_s, rounds = scenario.training.time_budget_s, scenario.training.rounds
    return min(rounds, math.ceil(budget_s / scenario.round.deadline_s)) if budget_s else rounds
