"""Apply functions to copies of one object, each in a single-threaded process of its own.

multiprocessing does not serve: forking is unsafe once torch has threads, spawning runs the user's
script again, and a daemonic process, such as a Dask worker, may do neither. Nor does loky, whose
workers outlive a parent that is killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, TypeVar

from netsim.errors import RunError

T = TypeVar("T")

THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")

#: Calls that may be under way or finished but not yet taken, for each worker. This bounds memory.
LOOKAHEAD = 3

#: torch's random state and the thread limits belong to the whole process, so runs that share one,
#: as on a Dask worker with several threads, take turns.
ONE_AT_A_TIME = threading.RLock()


class InProcess:
    """A `Pool` of one, which needs no other process."""

    def __init__(self, make: Callable[[], Any]) -> None:
        with ONE_AT_A_TIME:
            self._subject = make()

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        for arguments in calls:
            with ONE_AT_A_TIME:
                result = function(self._subject, *arguments)
            yield result

    def close(self) -> None:
        pass


class Pool:
    """`size` processes, each with the object that `make` returns there."""

    def __init__(self, make: Callable[[], Any], size: int) -> None:
        self._workers: list[_Worker] = []
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        self._threads = ThreadPoolExecutor(size)
        try:
            for _ in range(size):
                self._workers.append(_EARLY.pop() if _EARLY else _Worker())
            list(self._threads.map(lambda worker: worker.call(make, ()), self._workers))
        except BaseException:
            self.close()
            raise
        for worker in self._workers:
            self._idle.put(worker)

    def map(self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """`function(object, *arguments)` for each of `calls`, in their order."""
        pending: deque[Future[T]] = deque()
        for arguments in calls:
            pending.append(self._threads.submit(self._call, function, arguments))
            if len(pending) >= LOOKAHEAD * len(self._workers):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.release()

    def _call(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        worker = self._idle.get()
        try:
            return worker.call(function, arguments)
        finally:
            self._idle.put(worker)


class _Worker:
    """The parent's end of `fl.training.worker`."""

    def __init__(self, *arguments: str) -> None:
        environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fl.training.worker", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                # Ctrl-C goes to the parent alone. In a new session, Linux would disregard `nice`.
                process_group=0,
            )
        except OSError as error:
            raise RunError(f"A training worker could not be started: {error}") from error
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout

    def call(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        try:
            pickle.dump((function, arguments), self._requests, pickle.HIGHEST_PROTOCOL)
            self._requests.flush()
            result, error = pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError) as broken:
            self.kill()
            status = self._process.wait()
            cause = f"signal {-status}" if status < 0 else f"exit status {status}"
            raise RunError(
                f"A training worker died ({cause}). If memory ran out, use fewer workers."
            ) from broken
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        self._process.kill()

    def release(self) -> None:
        self._process.wait()
        self._replies.close()
        with contextlib.suppress(OSError):  # closing flushes what a dead worker did not read
            self._requests.close()


_EARLY: list[_Worker] = []


@contextlib.contextmanager
def started_early(workers: int, model: str) -> Iterator[None]:
    """Processes for the next pool, which load the code of `model` while we do something else."""
    try:
        _EARLY.extend(_Worker(model) for _ in range(workers))
        yield
    finally:
        _dismiss_early()


def _dismiss_early() -> None:
    while _EARLY:
        worker = _EARLY.pop()
        worker.kill()
        worker.release()


def start_pool(make: Callable[[], Any], workers: int) -> InProcess | Pool:
    pool = InProcess(make) if workers == 1 else Pool(make, workers)
    _dismiss_early()
    return pool
