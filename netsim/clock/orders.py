"""A task for several users, as one for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from netsim.records import Task

#: Values of a task's fields, one a user, by the field's name.
Own = dict[str, list[int]]


def own_values(**given: Sequence[int] | None) -> Own:
    """Those that were given, as plain data."""
    return {name: list(map(int, values)) for name, values in given.items() if values is not None}


def orders(
    task: Task, users: Sequence[int], samples: Sequence[int], own: Own
) -> list[tuple[Task, int, int]]:
    """Each user's task, number and samples."""
    for name, values in {"samples": samples, **own}.items():
        if len(values) != len(users) or min(values, default=0) < 0:
            raise ValueError(f"{name} must be {len(users)} counts, one a user, but got {values}")
    tasks = [task] * len(users)
    if own:
        rows = zip(*own.values(), strict=True)
        tasks = [replace(task, **dict[str, Any](zip(own, row, strict=True))) for row in rows]
    return list(zip(tasks, users, samples, strict=True))
