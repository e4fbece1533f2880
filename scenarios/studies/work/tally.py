"""How far a study's jobs have got."""

import logging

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
        self._total = sum(job.scenario.training.rounds for job in jobs)
        self._ended = 0

    def show(self, rounds_of_unfinished_jobs: int) -> None:
        self._progress(self._task, self._ended + rounds_of_unfinished_jobs, self._total)

    def end(self, job: Job, ending: Ending) -> None:
        self._ended += job.scenario.training.rounds
        for warning in ending.warnings:
            _log.warning("%s", warning)
        if ending.error is not None:
            self.failed[job.scenario.name] = ending.error
            _log.warning("The run %s failed: %s", job.scenario.name, ending.error)
