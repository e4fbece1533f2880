"""Apps on Flower's older API, with a `server_fn`. None of the names that are replaced is public.

Its server sends each message from a thread of its own and watches the nodes from another. On a
simulated clock the messages must start together, and in an order that repeats.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest import mock

from flwr.app import Message
from flwr.common import Code
from flwr.compat.common import recorddict_compat as compat
from flwr.server import History, server
from flwr.server.compat import app_utils
from flwr.server.compat.grid_client_proxy import GridClientProxy

from hapsfl.flower.grid import NetworkGrid

#: What each method of `History` is told of, and the metric's name if it is one number.
_HISTORY = {
    "add_metrics_distributed_fit": ("train", None),
    "add_loss_distributed": ("val", "loss"),
    "add_metrics_distributed": ("val", None),
    "add_loss_centralized": ("test", "loss"),
    "add_metrics_centralized": ("test", None),
}


@contextmanager
def without_threads(grid: NetworkGrid) -> Iterator[None]:
    train = (
        partial(compat.fitins_to_recorddict, keep_input=True),
        partial(compat.recorddict_to_fitres, keep_input=False),
    )
    evaluate = (
        partial(compat.evaluateins_to_recorddict, keep_input=True),
        compat.recorddict_to_evaluateres,
    )
    replacements = [
        (server, "fit_clients", partial(_ask, grid, "train", *train)),
        (server, "evaluate_clients", partial(_ask, grid, "evaluate", *evaluate)),
        (app_utils, "_update_client_manager", _follow_nodes),
        *((History, name, _noting(grid, name)) for name in _HISTORY),
    ]
    with ExitStack() as patches:
        for replacement in replacements:
            patches.enter_context(mock.patch.object(*replacement))
        yield


def _ask(
    grid: NetworkGrid,
    kind: str,
    pack: Callable[[Any], Any],
    unpack: Callable[[Any], Any],
    client_instructions: list[tuple[GridClientProxy, Any]],
    max_workers: int | None,
    timeout: float | None,
    group_id: int,
) -> tuple[list[Any], list[Any]]:
    """The results and the failures. A dropout is a failure, as it is in Flower."""
    messages = [
        Message(pack(instruction), proxy.node_id, kind, group_id=str(group_id))
        for proxy, instruction in client_instructions
    ]
    proxies = {proxy.node_id: proxy for proxy, _ in client_instructions}
    messages = grid.readdressed(messages)
    results, failures = list[Any](), list[Any]()
    replies = grid.send_and_receive(messages, timeout=timeout)
    for reply in replies:
        node = reply.metadata.src_node_id
        if reply.has_error():
            failures.append(ValueError(f"node {node} failed: {reply.error.reason}"))
            continue
        proxy = proxies.get(node) or GridClientProxy(node, grid, grid.run.run_id)
        result = unpack(reply.content)
        (results if result.status.code == Code.OK else failures).append((proxy, result))
    return results, failures + [TimeoutError("no reply came")] * (len(messages) - len(replies))


def _follow_nodes(grid: NetworkGrid, manager: Any, stop: Any, done: threading.Event) -> None:
    """Have the client manager list the nodes whenever it is asked, and wait in simulated time."""
    known: dict[int, GridClientProxy] = {}

    def look() -> int:
        online = set(grid.get_node_ids())
        for node in sorted(known.keys() - online):
            manager.unregister(known.pop(node))
        for node in sorted(online - known.keys()):
            known[node] = GridClientProxy(node, grid, grid.run.run_id)
            manager.register(known[node])
        return len(online)

    def wait_for(num_clients: int, timeout: int = 0) -> bool:
        while look() < num_clients:
            grid.await_nodes(1.0)
        return True

    def after_a_look(method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        look()
        return method(*arguments, **keywords)

    for name in ("num_available", "all", "sample"):
        setattr(manager, name, partial(after_a_look, getattr(manager, name)))
    manager.wait_for = wait_for
    done.set()


def _noting(grid: NetworkGrid, name: str) -> Callable[..., None]:
    method, (source, metric) = getattr(History, name), _HISTORY[name]

    def noting(history: History, server_round: int, *arguments: Any, **keywords: Any) -> None:
        method(history, server_round, *arguments, **keywords)
        (value,) = *arguments, *keywords.values()
        values: Mapping[str, Any] = {metric: value} if metric else value
        grid.rounds.report(source, values if server_round else {})

    return noting
