"""Noting what each client is asked, whichever engine asks it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from netsim.clock.network import Network
from netsim.errors import InputError
from netsim.records import Task


class Order(NamedTuple):
    """What one client was asked: a row of tasks.csv."""

    round: int
    user: int
    kind: str
    start_s: float
    deadline_s: float
    epochs: int
    samples: int
    download_bits: int
    upload_bits: int


class NotingNetwork(Network):
    """A network that adds each task to its `orders`."""

    orders: list[Order]

    def dispatch(
        self, task: Task, users: Sequence[int], samples: Sequence[int], **own: Any
    ) -> None:
        super().dispatch(task, users, samples, **own)
        epochs, down, up = (
            [getattr(task, name)] * len(users) if own.get(name) is None else own[name]
            for name in ("epochs", "download_bits", "upload_bits")
        )
        self.orders += [
            Order(task.round, user, task.kind, self.now_s, task.deadline_s, *sizes)
            for user, *sizes in zip(users, epochs, samples, down, up, strict=True)
        ]

    def restore(self, state: dict[str, Any]) -> None:
        """Clients at work are replayed. They must come to where they were, in any version."""
        try:
            super().restore(state)
            is_there = math.isclose(self.now_s, state["now_s"], rel_tol=1e-9)
        except InputError:
            raise
        except ValueError:  # A user was asked again while still at work.
            is_there = False
        if not is_there:
            raise InputError(
                "the clients that were at work in this run cannot be brought back as they were, so "
                "it is left as it is. Continue it with the versions in its manifest.json, or start "
                "it again with --force"
            )
        self.orders.clear()
