"""The clock: a world with clients at work in it, as the HAPS sees and commands it."""

import gc
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np
import simpy

from netsim.access.allocation import Allocation
from netsim.access.scheduler import warn_of_long_interval
from netsim.access.uplink import Uplink
from netsim.access.usage import Usage
from netsim.clock import observation
from netsim.clock.client import Client, FirstReleaseClient
from netsim.clock.cohort import start
from netsim.clock.meter import Meter
from netsim.clock.orders import Order, orders, own_values
from netsim.clock.stage import Stage
from netsim.records import Attempt, Bins, Observation, Outcome, Packets, Task
from netsim.world.jumps import PERIOD_S
from netsim.world.world import World


class Network:
    """Observe the users, dispatch tasks to some, and wait for what comes of them.

    The clock starts at `start_s`, by default after a warm-up of one traffic window. `on_bins` is
    told of every whole bin of background traffic, `on_packets` of every packet, with its kind, and
    `on_rows` of the table "band", by the time that `observe` or `flush` returns.

    To replay tasks, give `start_s` and the batteries' `charge_j`. A network that is not `metered`
    draws no background packets, and so cannot `observe`. `alone`, each task goes as if it were the
    only one.
    """

    def __init__(
        self,
        world: World,
        *,
        on_bins: Callable[[Bins], None] | None = None,
        on_packets: Callable[[Packets, str], None] | None = None,
        on_rows: Callable[[str, Mapping[str, Any]], None] | None = None,
        start_s: float | None = None,
        charge_j: np.ndarray | None = None,
        metered: bool = True,
        alone: bool = False,
    ) -> None:
        self._world, self._alone = world, alone
        self._on_bins, self._on_packets, self._on_rows = on_bins, on_packets, on_rows
        self._uplink = Uplink(world)
        self._allocation = Allocation(world, self._uplink)
        self._sent: list[Packets] = []
        self._has_warned = False
        self._meter = self._new_meter(0.0) if metered else None
        start_s = world.settings.traffic.window_s if start_s is None else start_s
        self._usage = self._new_usage(start_s)
        if charge_j is None:
            charge_j = np.full(len(world.users), world.settings.devices.battery_j or math.inf)
        self._restart(start_s, np.array(charge_j, float))

    @property
    def now_s(self) -> float:
        return self._stage.env.now

    @property
    def at_work(self) -> int:
        """How many clients have a task that has not ended."""
        return len(self._stage.at_work)

    @property
    def platforms(self) -> int:
        return self._world.settings.platforms.count

    def backhaul_s(self, bits: int) -> np.ndarray:
        """The time that `bits` would take from now, between each platform and the server."""
        return self._world.platforms.backhaul_s(bits, self.now_s)

    def eligible(self, users: Sequence[int] | np.ndarray | None = None) -> np.ndarray:
        """Whether each of the users, or of all, could take a task now. Cheaper than `observe`."""
        world, stage = self._world, self._stage
        users = np.arange(len(world.users)) if users is None else np.asarray(users, int)
        if not users.size:
            return np.zeros(0, bool)
        now_s = np.full(users.size, self.now_s)
        free = ~np.isin(users, list(stage.at_work)) if stage.at_work else True
        online, cells = world.availability.online(users, now_s), world.channel.serving(users, now_s)
        return free & online & (cells >= 0) & (stage.charge_j[users] > 0)

    def observe(
        self, cohort: int = 1, task: Task | None = None, samples: Sequence[int] | None = None
    ) -> Observation:
        """What the HAPS has measured up to now.

        `cohort_uplink_bps` is for `cohort` users at work on the `task`; `samples` are everyone's.
        """
        if self._meter is None:
            raise ValueError("a network that is not metered has measured nothing")
        self.flush()
        seen = observation.observe(self._stage, self._meter, self.eligible())
        if not self._uplink.is_scheduled:
            return seen
        if task and not self._has_warned:
            self._has_warned = warn_of_long_interval(self._world, task.deadline_s)
        return observation.with_competition(seen, self._stage, cohort, task, samples)

    def dispatch(
        self,
        task: Task,
        users: Sequence[int],
        samples: Sequence[int],
        *,
        epochs: Sequence[int] | None = None,
        download_bits: Sequence[int] | None = None,
        upload_bits: Sequence[int] | None = None,
    ) -> None:
        """Start the task on each user, who holds the matching number of samples.

        `epochs`, `download_bits` and `upload_bits` give each user its own, in place of the task's.
        """
        users, samples = list(map(int, users)), list(map(int, samples))
        own = own_values(epochs=epochs, download_bits=download_bits, upload_bits=upload_bits)
        self._start(Client, orders(task, users, samples, own))
        self._journal.append(("dispatch", asdict(task), users, samples, own))

    def wait(
        self, *, arrivals: float = math.inf, endings: float = math.inf, until_s: float = math.inf
    ) -> list[Attempt]:
        """Run until so many tasks have been delivered, or so many have ended, or none is left.

        The clock stops at `until_s` at the latest, and goes there if nobody was at work.
        """
        stage, env = self._stage, self._stage.env
        if not stage.at_work and until_s < math.inf:
            self._restart(max(until_s, self.now_s), stage.charge_j)
            return []
        self._journal.append(("wait", arrivals, endings, until_s))
        with collector_paused():
            while stage.at_work and stage.arrivals < arrivals and len(stage.ended) < endings:
                if until_s < math.inf and env.peek() > until_s:
                    _go_to(env, until_s)
                    break
                env.step()
        return self._take_ended()

    def recall(self, outcome: Outcome, users: Sequence[int] | None = None) -> list[Attempt]:
        """Call off those of the users who are still at work, or everyone. No time passes."""
        at_work = self._stage.at_work
        named = at_work if users is None else dict.fromkeys(map(int, users))
        users = [user for user in named if user in at_work]
        self._journal.append(("recall", outcome.value, users))
        for worker, own in groupby(users, at_work.__getitem__):
            worker.call_off(list(own), outcome)
        for user in users:
            while user in at_work:
                self._stage.env.step()
        return self._take_ended()

    def idle(self, duration_s: float) -> None:
        """Let time pass while no client is at work."""
        if self.at_work:
            raise ValueError(f"{self.at_work} clients are still at work")
        self._restart(self.now_s + duration_s, self._stage.charge_j)

    def foresee(
        self, task: Task, users: Sequence[int], samples: Sequence[int], **own: Sequence[int] | None
    ) -> list[Attempt]:
        """How the task would go for each user with the band to itself. No real HAPS can know."""
        charge_j = self._stage.charge_j.copy()
        stage = Stage(self.now_s, self._world, self._uplink, self._allocation, charge_j, alone=True)
        with collector_paused():
            start(stage, orders(task, users, samples, own_values(**own)))
            while stage.at_work:
                stage.env.step()
        return stage.ended

    def flush(self) -> None:
        """Bring the meter and the listeners up to the clock."""
        if self._meter:
            self._meter.advance(self.now_s)
        if self._on_packets and self._sent:
            self._on_packets(Packets.joined(self._sent), "update")
            self._sent.clear()
        if self._on_rows and self._usage:
            self._on_rows("band", self._usage.rows(self.now_s))

    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` brings a new network of this world to this moment.

        A process in mid-flight cannot be stored. So this is the last moment when none was, and the
        commands since then.
        """
        self.flush()
        return {**self._origin, "journal": list(self._journal), "now_s": self.now_s}

    def restore(self, state: dict[str, Any]) -> None:
        self._meter = self._meter and self._new_meter(state["now_s"])
        self._usage = self._new_usage(state["start_s"])
        self._allocation.restore(state.get("allocator"))
        self._restart(state["start_s"], state["charge_j"].copy())
        for entry in state["journal"]:
            match entry:
                case ("dispatch", task, users, samples):  # As 0.1.0 wrote it.
                    self._start(FirstReleaseClient, orders(Task(**task), users, samples, {}))
                    self._journal.append(entry)
                case ("dispatch", task, users, samples, own):
                    self.dispatch(Task(**task), users, samples, **own)
                case ("recall", outcome, users):
                    self.recall(Outcome(outcome), users)
                case ("wait", *limits):
                    self.wait(**dict(zip(("arrivals", "endings", "until_s"), limits, strict=False)))
        self._sent.clear()
        if self._usage:
            self._usage.rows(self.now_s)

    def _start(self, kind: type[Client], orders: list[Order]) -> None:
        users, count = [user for _, user, _ in orders], len(self._world.users)
        if len(set(users) - self._stage.at_work.keys()) < len(users):
            raise ValueError(f"a user can work on one task at a time, but got {users}")
        if not 0 <= min(users, default=0) <= max(users, default=0) < count:
            raise ValueError(f"users are numbered from 0 to {count - 1}, but got {users}")
        with collector_paused():
            start(self._stage, orders, kind)

    def _take_ended(self) -> list[Attempt]:
        stage = self._stage
        ended, stage.ended, stage.arrivals = stage.ended, [], 0
        if not stage.at_work:
            if self._usage:
                self._usage.note(self.now_s, 0, 0, 0)  # The scheduler's tick ends here too.
            self._restart(self.now_s, stage.charge_j)
        return ended

    def _restart(self, now_s: float, charge_j: np.ndarray) -> None:
        """Begin a fresh event queue, which also drops the timers of clients that have ended."""
        self._stage = Stage(
            now_s,
            self._world,
            self._uplink,
            self._allocation,
            charge_j,
            alone=self._alone,
            usage=self._usage,
            on_packets=self._sent.append if self._on_packets else None,
        )
        allocator = self._allocation.state()
        self._origin = {"start_s": now_s, "charge_j": charge_j.copy(), "allocator": allocator}
        self._journal: list[tuple[Any, ...]] = []
        if self._meter:
            self._stage.env.process(_listen(self._stage.env, self._meter))

    def _new_meter(self, start_s: float) -> Meter:
        world, listener = self._world, self._on_packets
        on_packets = (lambda packets: listener(packets, "background")) if listener else None
        return Meter(
            world.settings.traffic,
            world.traffic,
            len(world.users),
            self._on_bins,
            on_packets,
            start_s=start_s,
        )

    def _new_usage(self, start_s: float) -> Usage | None:
        wanted = self._on_rows and self._uplink.band_hz < math.inf and not self._alone
        return Usage(self._world, self._uplink.band_hz, start_s) if wanted else None


def _listen(env: simpy.Environment, meter: Meter) -> Generator[simpy.Event, None, None]:
    """Keep the meter in step with the clients, so that both read the same periods."""
    period = int(env.now // PERIOD_S)
    while True:
        meter.advance(period * PERIOD_S)
        period += 1
        yield env.timeout(period * PERIOD_S - env.now)


def _go_to(env: simpy.Environment, time_s: float) -> None:
    """Move the clock to a time before its next event. One timeout may miss it by a rounding."""
    while env.now < time_s and env.peek() > time_s:
        delay_s = time_s - env.now
        env.timeout(delay_s if env.now + delay_s <= time_s else delay_s / 2)
        env.step()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's search for cycles would walk all clients at work, again and again, and find none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
