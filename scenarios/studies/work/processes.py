"""Processes that perform jobs, and last from one job to the next."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from fl.training.pool import Pool
from netsim.errors import RunError
from scenarios.studies.work.job import Bench

T = TypeVar("T")

#: A job whose process dies is continued from its checkpoint in a new one, this many times.
RETRIES = 1


class Processes:
    """As many single-threaded processes as there are calls at once. None outlives its parent.

    A process keeps what it has imported and loaded, so only its first job pays for that.
    """

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._lock = threading.Lock()
        self._all: set[Pool] = set()
        self._idle: list[Pool] = []
        self._closed = False

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(bench, *arguments)` in a process. Raises `RunError` if that keeps dying."""
        for _ in range(RETRIES):
            with suppress(RunError):
                return self._call_once(function, arguments)
        return self._call_once(function, arguments)

    def close(self) -> None:
        """End every process, even in the middle of a call."""
        with self._lock:
            self._closed = True
            while self._all:
                self._all.pop().close()

    def _call_once(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        process, bench = self._take()
        try:
            [result] = process.map(_apply, [(bench, function, arguments)])
        except BaseException:
            process.close()
            raise
        self._idle.append(process)
        return result

    def _take(self) -> tuple[Pool, Bench | None]:
        """A process, and the bench if it has none yet."""
        with self._lock:
            if self._closed:
                raise RunError("The study was stopped.")
            if self._idle:
                return self._idle.pop(), None
            self._all.add(process := Pool(list, 1))
            return process, self._bench


def _apply(kept: list[Bench], bench: Bench | None, function: Callable[..., T], arguments: Any) -> T:
    kept += [bench] if bench else []
    return function(kept[0], *arguments)
