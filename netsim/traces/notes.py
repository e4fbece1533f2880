"""Passing what a file reader has to say on to the log."""

import logging
from collections.abc import Callable
from typing import TypeVar

from netsim.traces.records import Reading
from netsim.traces.settings import TraceFile

_log = logging.getLogger(__name__)

_R = TypeVar("_R", bound=Reading)


def reported(file: TraceFile, read: Callable[[TraceFile], _R]) -> _R:
    """Read a file, and log how it was read and what was left out of it."""
    reading = read(file)
    for note in reading.notes:
        _log.info("%s: %s", file.path.name, note)
    for warning in reading.warnings:
        _log.warning("%s: %s", file.path.name, warning)
    return reading
