"""Sharing a moment's work among forked copies of this process, which have all that it has loaded.

A library cannot know what its caller's threads hold, so only the command line allows this, and
only on Linux. Everywhere else the work is done in this process, with the same results.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_PROCESSES = ContextVar("processes", default=1)


@contextmanager
def allowed(processes: int) -> Iterator[None]:
    """In here, `shared_map` may use so many processes, this one included."""
    token = _PROCESSES.set(processes if sys.platform == "linux" else 1)
    try:
        yield
    finally:
        _PROCESSES.reset(token)


def shared_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item. It must have no effect but its result.

    A share that a copy fails to deliver is done here, so that any error is raised here too.
    """
    count = max(min(_PROCESSES.get(), len(items)), 1)
    results: list[Any] = [None] * len(items)
    with ExitStack() as copies:
        replies: dict[int, Connection] = {}
        with suppress(OSError):  # There may be no room for another process.
            for share in range(1, count):
                replies[share] = copies.enter_context(_forked(function, items[share::count]))
        for share in range(count):
            done = None
            if share in replies:
                with suppress(EOFError, OSError):
                    done = replies[share].recv()
            results[share::count] = done or [function(item) for item in items[share::count]]
    return results


@contextmanager
def _forked(function: Callable[[T], R], items: Sequence[T]) -> Iterator[Connection]:
    reader, writer = multiprocessing.Pipe(duplex=False)
    copy = multiprocessing.get_context("fork").Process(target=_work, args=(function, items, writer))
    with reader:
        with writer:
            copy.start()
        try:
            yield reader
        finally:
            copy.kill()
            copy.join()


def _work(function: Callable[[T], R], items: Sequence[T], writer: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        # A progress bar's thread may have held the lock of the old stream.
        sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
        writer.send([function(item) for item in items])
    finally:
        os._exit(0)


def _end_with_parent() -> None:
    """However it ends: we share its locks, such as that of a run's folder."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)
