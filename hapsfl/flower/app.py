"""Running a Flower app on a scenario."""

import hashlib
import importlib
import json
import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import flwr
from flwr.app import Context, RecordDict

from hapsfl import Harness, InputError, Run, Scenario, load
from hapsfl.flower import internals, legacy
from hapsfl.flower.grid import NetworkGrid
from hapsfl.flower.nodes import Nodes
from hapsfl.flower.project import Project
from hapsfl.flower.seeding import seeded

_log = logging.getLogger(__name__)

MAX_WAIT_S = 3600.0


class App:
    """The Flower app in a folder, with changes to its run config.

    With `select`, the scenario's policy chooses who trains. An app that sleeps for `max_wait_s`
    simulated seconds without sending anything is stopped.

    A row of rounds.csv lasts until a message has another `server-round` or `group_id` or, with
    neither, until a type of message comes again. Each `train` message is a row of clients.csv, and
    all others are in probes.csv. model.safetensors has `Result.arrays`.

    Metrics are read from the strategy's `Result` or `History`, or else are the replies' means,
    weighted by examples. Those of training get the prefix `train_`, those of the nodes' evaluation
    `val_` (`eval_acc` is `val_accuracy`), and those of the server's `evaluate_fn` `test_`. A test
    accuracy above 1 is `test_accuracy_percent`. A list has a column for each entry.
    """

    name = "flower"

    def __init__(
        self,
        folder: str | Path,
        run_config: Mapping[str, Any] | None = None,
        *,
        select: bool = False,
        max_wait_s: float = MAX_WAIT_S,
    ) -> None:
        if not max_wait_s >= 0:
            raise InputError(f"--max-wait should be 0 or more seconds, not {max_wait_s}")
        self._project = Project(folder, run_config or {})
        self._select, self._max_wait_s = select, max_wait_s

    def inputs(self) -> dict[str, str]:
        """Hashes of all that decides a run, beside the scenario."""
        settings = json.dumps([self._project.run_config, self._select], sort_keys=True).encode()
        return {"app": self._project.digest(), "app config": hashlib.sha256(settings).hexdigest()}

    def run(
        self,
        scenario: Scenario | str | Path = "haps_200",
        out: str | Path | None = None,
        *,
        force: bool = False,
        progress: Callable[[str, int, int | None], None] | None = None,
    ) -> Run:
        """A finished run in `out` is returned as it is, and an unfinished one starts again."""
        project, scenario = self._project, _checked(scenario)
        facts = {"app": project.name, "run_config": project.run_config, "flwr": flwr.__version__}
        if project.mentions("torch"):  # It must be seeded before the app's first line.
            importlib.import_module("torch")
        clock = _Sleep(project.folder)
        with (
            seeded(scenario.seed, "server"),
            internals.as_server(),
            mock.patch.object(time, "sleep", clock),
            project.loaded() as (server, client),
            Harness(
                scenario,
                self._folder(scenario) if out is None else out,
                engine=self.name,
                inputs=self.inputs(),
                facts=facts,
                force=force,
                progress=progress,
            ) as harness,
        ):
            if not harness.finished:
                nodes = Nodes(client, project.run_config, scenario.users.count, scenario.seed)
                grid = NetworkGrid(harness, nodes, select=self._select, max_wait_s=self._max_wait_s)
                context = Context(
                    internals.RUN_ID,
                    internals.SERVER_NODE,
                    {},
                    RecordDict(),
                    {**project.run_config},
                )
                with (
                    clock.simulated(grid, nodes),
                    internals.sampler_sleeping_with(grid.await_nodes),
                    internals.watching_results(grid.rounds.watch),
                    legacy.without_threads(grid),
                ):
                    server(grid, context)
                _finish(harness, grid, nodes)
        return harness.run

    def _folder(self, scenario: Scenario) -> Path:
        changes = [f"{key}={value}" for key, value in self._project.changes.items()]
        name = "-".join([self._project.name, *changes, *["select"] * self._select])
        if (safe := re.sub(r"[^\w.=-]", "_", name)[:80].lstrip(".")) != name:
            safe += "-" + hashlib.sha256(name.encode()).hexdigest()[:8]
        return Path("outputs", safe, scenario.name)


def run(
    app: str | Path,
    scenario: Scenario | str | Path = "haps_200",
    out: str | Path | None = None,
    *,
    run_config: Mapping[str, Any] | None = None,
    select: bool = False,
    policy: Any = None,
    max_wait_s: float = MAX_WAIT_S,
    force: bool = False,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> Run:
    """Run the Flower app in the folder `app`, into `out`, by default `outputs/<app>/<scenario>`.

    A `policy` replaces the scenario's, and implies `select`. See `App` for the rest.
    """
    if policy is not None:
        scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        scenario, select = scenario.with_values({"selection.policy": policy}), True
    flower = App(app, run_config, select=select, max_wait_s=max_wait_s)
    return flower.run(scenario, out, force=force, progress=progress)


class _Sleep:
    """`time.sleep`, which for the `ServerApp`'s own code passes simulated time.

    A library that polls a lock or a server must still wait in earnest.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._real, self._thread = folder, time.sleep, threading.get_ident()
        self._running: tuple[NetworkGrid, Nodes] | None = None

    def __call__(self, seconds: float) -> None:
        caller = Path(sys._getframe(1).f_code.co_filename)
        is_own = caller.is_relative_to(self._folder) and "site-packages" not in caller.parts
        running = self._running if is_own and threading.get_ident() == self._thread else None
        if running and not running[1].is_running:
            running[0].sleep(seconds)
        else:
            self._real(seconds)

    @contextmanager
    def simulated(self, grid: NetworkGrid, nodes: Nodes) -> Iterator[None]:
        self._running = grid, nodes
        try:
            yield
        finally:
            self._running = None


def _checked(scenario: Scenario | str | Path) -> Scenario:
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    if scenario.link.delivery == "best_effort":
        raise InputError(
            'link.delivery = "best_effort" does not go with Flower, which cannot read a message '
            "with parts missing"
        )
    if scenario.platforms.count > 1:
        _log.warning("A Flower app is one server, which all platforms reach with no backhaul delay")
    if not flwr.__version__.startswith(tuple(f"{version}." for version in internals.TESTED)):
        tested = ", ".join(internals.TESTED)
        _log.warning("hapsfl was tested with flwr %s, and this is %s", tested, flwr.__version__)
    return scenario


def _finish(harness: Harness, grid: NetworkGrid, nodes: Nodes) -> None:
    if grid.refusal:
        raise grid.refusal
    if nodes.last_error and not nodes.successes:
        raise InputError(f"every call of the ClientApp failed, the last with {nodes.last_error}")
    policy = harness.scenario.selection.policy
    if not grid.selection.was_used and policy != Scenario().selection.policy:
        _log.warning("selection.policy = %s had no effect; --select lets it choose", policy)
    harness.recall()
    grid.rounds.end()
    arrays = grid.rounds.result.arrays if grid.rounds.result else {}
    is_plain = arrays and all(array.stype == "numpy.ndarray" for array in arrays.values())
    harness.finish({name: array.numpy() for name, array in arrays.items()} if is_plain else None)
