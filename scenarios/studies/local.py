"""Performing a study's jobs on this machine."""

from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

from scenarios.studies.job import Ending, Job, explain, perform
from scenarios.studies.processes import Processes
from scenarios.studies.tally import REFRESH_S, Tally


def perform_all(jobs: list[Job], workers: int, tally: Tally) -> None:
    """A run a worker. With fewer runs than workers, each trains on its share of them."""
    share = max(workers // len(jobs), 1)
    threads, processes = ThreadPoolExecutor(workers), Processes()
    try:
        pending = {
            threads.submit(processes.call, partial(perform, replace(job, workers=share))): job
            for job in jobs
        }
        while True:
            tally.show(sum(job.rounds_stored() for f, job in pending.items() if f.running()))
            if not pending:
                return
            for future in wait(pending, REFRESH_S, FIRST_COMPLETED).done:
                error = future.exception()
                tally.end(pending.pop(future), Ending(explain(error)) if error else future.result())
    finally:
        processes.close()
        threads.shutdown(cancel_futures=True)
