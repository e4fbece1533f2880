"""Performing a study's jobs on this machine."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

from scenarios.studies.job import Ending, Job, perform
from scenarios.studies.processes import Processes


@contextmanager
def started(jobs: list[Job], workers: int) -> Iterator[dict[Future[Ending], Job]]:
    """A run a core. With fewer runs than cores, each trains on its share of them."""
    share = max(workers // len(jobs), 1)
    threads = ThreadPoolExecutor(workers)
    try:
        with closing(Processes()) as processes:
            yield {
                threads.submit(processes.call, partial(perform, replace(job, workers=share))): job
                for job in jobs
            }
    finally:
        threads.shutdown(cancel_futures=True)
