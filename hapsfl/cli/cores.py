"""Giving the other cores something to do while a command starts and while it draws."""

import importlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from fl.training.machine import default_workers
from fl.training.pool import started_early
from scenarios import forks
from scenarios.config.schema import Scenario


@contextmanager
def head_start(scenario: Scenario, workers: int) -> Iterator[None]:
    """The workers load their code while this process loads its own, the report's included."""
    training = scenario.training
    count = min(workers, default_workers(), scenario.selection.cohort(scenario.users.count))
    if count < 2 or not training.enabled or training.model == "linear":
        yield
        return
    with started_early(count, training.model):
        if scenario.export.report:
            importlib.import_module("scenarios.report")
        yield


def shared_drawing(workers: int | None = None) -> AbstractContextManager[None]:
    """In here, a report's figures are drawn on several cores."""
    room = default_workers()
    return forks.allowed(min(workers or room, room))
