"""Playing stored tasks again, among all the others that can affect them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from fl.rounds.network import sender
from fl.rounds.schedule import make_schedule
from fl.selection.policy import Choice
from netsim.clock.client import Client, FirstReleaseClient
from netsim.clock.network import Network
from netsim.clock.orders import Order
from netsim.records import Attempt, Outcome, Packets, Task
from netsim.world.world import World
from scenarios.explain import past
from scenarios.explain.changes import OWN_BAND, Change, shares_air
from scenarios.results.metrics import CAUSES
from scenarios.results.run import StoredRun

#: By the task's row in `Replay.tasks`.
Attempts = dict[int, Attempt]
#: What the tasks of one dispatch have in common.
_BATCH = attrgetter("start_s", "round", "kind", "deadline_s")
#: Rows are taken out of the table so many at a time.
_BLOCK = 128


class TooLongError(Exception):
    """The replays have used up what they were allowed."""


@dataclass(frozen=True)
class Scene:
    """The `watched` tasks of one round, and the `rows` that are played to see how they end."""

    watched: list[int]
    rows: range | list[int]
    allocator: Any = None
    """The state in which the scene finds a user's allocator."""
    closes_s: tuple[float, ...] = ()
    """With over-selection, when each platform had enough updates."""

    def watching(self, rows: list[int]) -> "Scene":
        """The same for fewer tasks. If it was of the watched ones alone, it stays so."""
        return replace(self, watched=rows, rows=rows if self.rows is self.watched else self.rows)


class Replay:
    """A run's tasks, ready to be played again. At most `most_tasks` are played in all."""

    def __init__(self, run: StoredRun, world: World, most_tasks: float = math.inf) -> None:
        self.world, self.tasks, self._left = world, past.tasks_of(run), most_tasks
        self.starts_s = self.tasks.start_s.to_numpy(float)
        self._rows: dict[int, Any] = {}
        scenario, is_ours = run.scenario, run.driver in ("policy", "hand")
        self._rules, self.cohort = scenario.round, scenario.selection.cohort
        self._margin = self._rules.upload_margin if is_ours and self._rules.partial_work else None
        self._first_round_of_ours = past.first_round_of_ours(run)
        self.shares_air = shares_air(scenario)
        self.races = is_ours and self._rules.over_selection > 1
        """Whether the first arrivals call off the rest."""
        self.overlaps = self.shares_air and _any_overlap(self.tasks)
        """Whether tasks also depend on those that were asked at other times."""
        self._first_allocator = Network(world, metered=False).state()["allocator"]
        self._allocator = 0, self._first_allocator

    @property
    def dropouts(self) -> pd.DataFrame:
        return self.tasks[(self.tasks.kind == "update") & self.tasks.outcome.isin(CAUSES)]

    def row(self, index: int) -> Any:
        if index not in self._rows:
            block = self.tasks.iloc[index - index % _BLOCK :][:_BLOCK]
            self._rows |= {row.Index: row for row in block.itertuples()}
        return self._rows[index]

    def saved(self, scene: Scene, change: Change) -> dict[int, bool]:
        """Whether each watched task would have arrived."""
        if change.is_own and self.shares_air:
            singly = [scene.watching([row]) for row in scene.watched]
            attempts = {s.watched[0]: self.play(s, change)[s.watched[0]] for s in singly}
        elif change.is_own and self.races:
            # Until it arrives it changes nothing for the others, so they close the round as before.
            attempts = self.play(Scene(scene.watched, scene.watched), change, calls_off=False)
            return {
                row: attempt.delivered and attempt.end_s <= scene.closes_s[sender(attempt)]
                for row, attempt in attempts.items()
            }
        else:
            attempts = self.play(scene, change)
        return {row: attempts[row].delivered for row in scene.watched}

    def given_time(self, scene: Scene, deadline_s: float, **options: Any) -> Attempts:
        """How the tasks would have ended if their round had this deadline and waited for all."""
        scene = scene if self.shares_air else Scene(scene.watched, scene.watched)
        return self.play(scene, deadline_s=deadline_s, calls_off=False, **options)

    def play(
        self,
        scene: Scene,
        change: Change | None = None,
        *,
        deadline_s: float = 0.0,
        calls_off: bool = True,
        on_packets: Callable[[Packets, str], None] | None = None,
    ) -> Attempts:
        """The tasks that end until the watched ones have. Their deadline is at least this."""
        network = self._network(scene, change, on_packets)
        if self.races and calls_off:
            attempts = self._race(network, [self.row(row) for row in scene.rows])
        else:
            attempts = self._as_asked(network, scene, deadline_s)
        network.flush()
        return attempts

    def asked_with(self, row: int) -> range:
        """The rows of the tasks that began at the same moment."""
        start_s = self.starts_s[row]
        return range(*(int(self.starts_s.searchsorted(start_s, s)) for s in ("left", "right")))

    def allocator_before(self, row: int) -> Any:
        """An allocator that remembers is brought there by playing all that came before."""
        if not self._first_allocator:
            return None
        done, state = self._allocator if self._allocator[0] <= row else (0, self._first_allocator)
        while done < row:
            rows = self.asked_with(done)
            scene = Scene(list(rows), rows, state)
            network = self._network(scene, None)
            if self.races and self.row(done).kind == "update":
                self._race(network, [self.row(row) for row in rows])
            else:
                self._as_asked(network, scene, 0.0)
            done, state = self._allocator = rows.stop, network.state()["allocator"]
        return state

    def platforms(self, time_s: float) -> np.ndarray:
        """The one that serves each user."""
        users = np.arange(len(self.world.users))
        cells = self.world.channel.serving(users, np.full(users.size, time_s))
        return self.world.cells.locate(cells)[0]

    def _as_asked(self, network: "_Network", scene: Scene, deadline_s: float) -> Attempts:
        """Start each task when it was started. A user who is still at work keeps a watched one."""
        ended: Attempts = {}
        at_work: dict[int, int] = {}
        awaited, first = set(scene.watched), self.row(scene.watched[0])

        def note(attempts: list[Attempt]) -> None:
            for attempt in attempts:
                ended[row := at_work.pop(attempt.user)] = attempt
                awaited.discard(row)

        for (start_s, *_), batch in groupby(map(self.row, scene.rows), _BATCH):
            while awaited and network.now_s < start_s:
                note(network.wait(until_s=start_s))
            if not awaited:
                break
            tasks = [task for task in batch if at_work.get(task.user) not in awaited]
            if busy := [task.user for task in tasks if task.user in at_work]:
                note(network.recall(Outcome.SURPLUS, busy))
            if tasks:
                is_its = (tasks[0].round, tasks[0].kind) == (first.round, first.kind)
                self._dispatch(network, tasks, deadline_s if is_its else 0)
                at_work |= {task.user: task.Index for task in tasks}
        while awaited:
            note(network.wait(endings=1))
        return ended

    def _dispatch(self, network: "_Network", tasks: list[Any], least_deadline_s: float) -> None:
        task = self._task(network, tasks)
        network.dispatch(
            replace(task, deadline_s=max(task.deadline_s, least_deadline_s)),
            *([getattr(t, name) for t in tasks] for name in ("user", "samples")),
            **{
                name: [getattr(t, name) for t in tasks]
                for name in ("epochs", "download_bits", "upload_bits")
            },
        )

    def _race(self, network: "_Network", tasks: list[Any]) -> Attempts:
        """A round of over-selection, closed by the engine's own rule."""
        users, samples = np.array([t.user for t in tasks]), np.zeros(len(self.world.users), int)
        samples[users] = [task.samples for task in tasks]
        schedule = make_schedule(self._rules, network, samples, self.cohort)
        choice = Choice(users, epochs={task.user: task.epochs for task in tasks})
        seen: Any = SimpleNamespace(platform=self.platforms(network.now_s))
        rows = {task.user: task.Index for task in tasks}
        attempts = schedule.play(self._task(network, tasks), choice, seen)[1]
        return {rows[attempt.user]: attempt for attempt in attempts}

    def _task(self, network: "_Network", tasks: list[Any]) -> Task:
        """What tasks that began together were asked."""
        self._left -= len(tasks)
        if self._left < 0:
            raise TooLongError
        first = tasks[0]
        network.client = Client if first.round >= self._first_round_of_ours else FirstReleaseClient
        return Task(
            round=first.round,
            deadline_s=float(first.deadline_s),
            download_bits=first.download_bits,
            upload_bits=first.upload_bits,
            epochs=first.epochs,
            kind=first.kind,
            upload_margin=self._margin if first.kind == "update" else None,
        )

    def _network(self, scene: Scene, change: Change | None, on_packets: Any = None) -> "_Network":
        users = [self.row(row).user for row in scene.watched]
        world = change.made_in(self.world, users) if change else self.world
        start_s, charge_j = self.starts_s[scene.rows[0]].item(), np.full(len(world.users), np.inf)
        if world.settings.devices.battery_j:
            first = self.tasks.iloc[scene.rows].drop_duplicates("user")
            charge_j[first.user] = first.charge_j
        network = _Network(world, metered=False, alone=change is OWN_BAND, on_packets=on_packets)
        allocator = self._first_allocator if scene.allocator is None else scene.allocator
        origin = {"start_s": start_s, "charge_j": charge_j, "allocator": allocator}
        network.restore(origin | {"now_s": start_s, "journal": []})
        return network


def _any_overlap(tasks: pd.DataFrame) -> bool:
    ends_s = tasks.end_s.astype(float).fillna(math.inf).groupby(tasks.start_s).max()
    return bool((ends_s.cummax().shift() > ends_s.index).any())


class _Network(Network):
    """Its clients may be those of version 0.1.0, which planned partial work in their own way."""

    client = Client

    def _start(self, kind: type[Client], orders: list[Order]) -> None:
        super()._start(self.client, orders)
