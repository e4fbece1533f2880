"""Performing a study's jobs on this machine."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import islice

from scenarios.studies.work.job import Bench, Ending, Job, explain, perform, rounds_stored
from scenarios.studies.work.processes import Processes
from scenarios.studies.work.tally import REFRESH_S, Tally


class Machine:
    """Up to `workers` processes, which start with the first job and last until it is closed."""

    def __init__(self, bench: Bench, workers: int) -> None:
        self._workers = workers
        self._threads, self._processes = ThreadPoolExecutor(workers), Processes(bench)

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)

    def perform_all(self, jobs: list[Job], tally: Tally) -> None:
        """A run a worker. With fewer runs than workers, each trains on its share of them."""
        share = max(self._workers // len(jobs), 1)
        waiting, pending = iter(jobs), dict[Future[Ending], Job]()
        while True:
            # Only a few are queued, since each wait looks at all that are.
            for job in islice(waiting, 2 * self._workers - len(pending)):
                shared = replace(job, workers=share)
                pending[self._threads.submit(self._processes.call, perform, shared)] = job
            running = [job for future, job in pending.items() if future.running()]
            tally.show({job.scenario.name: rounds_stored(job.folder) for job in running})
            if not pending:
                return
            for future in wait(pending, REFRESH_S, FIRST_COMPLETED).done:
                error = future.exception()
                tally.end(pending.pop(future), Ending(explain(error)) if error else future.result())
