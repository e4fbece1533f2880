"""A task for several users as one for each, and the work that it asks for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from netsim.records import Task
from netsim.world.devices import FORWARD_SHARE

#: Values of a task's fields, one a user, by the field's name.
Own = dict[str, list[int]]
#: A user's task, number and samples.
Order = tuple[Task, int, int]


def own_values(**given: Sequence[int] | None) -> Own:
    """Those that were given, as plain data."""
    return {name: list(map(int, values)) for name, values in given.items() if values is not None}


def orders(task: Task, users: Sequence[int], samples: Sequence[int], own: Own) -> list[Order]:
    """One for each user."""
    for name in ("deadline_s", "download_bits", "upload_bits", "epochs"):
        if not getattr(task, name) >= 0:
            raise ValueError(f"a task's {name} must be 0 or more, but got {getattr(task, name)}")
    for name, values in {"samples": samples, **own}.items():
        if len(values) != len(users) or min(values, default=0) < 0:
            raise ValueError(f"{name} must be {len(users)} counts, one a user, but got {values}")
    tasks = [task] * len(users)
    if own:
        rows = list(zip(*own.values(), strict=True))
        kinds = {r: replace(task, **dict[str, Any](zip(own, r, strict=True))) for r in set(rows)}
        tasks = [kinds[row] for row in rows]
    return list(zip(tasks, users, samples, strict=True))


def work_per_sample(task: Task) -> float:
    """In training steps."""
    return 1 if task.kind == "update" else FORWARD_SHARE


def is_partial(task: Task) -> bool:
    """Whether the client may drop epochs."""
    return task.upload_margin is not None and task.deadline_s < math.inf


def epochs_that_fit(task: Task, epoch_s: float, left_s: float, expected_bps: float) -> int:
    """As many of a partial task's as leave time to upload, and at least one."""
    assert task.upload_margin is not None
    upload_s = task.upload_margin * task.upload_bits / max(expected_bps, 1e-9)
    return max(1, min(task.epochs, math.floor((left_s - upload_s) / epoch_s)))
