"""The clock: a world with clients at work in it, as the HAPS sees and commands it."""

import gc
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import simpy

from netsim.access.band import Band
from netsim.clock.client import Client, Stage
from netsim.clock.meter import Meter
from netsim.radio.budget import decibels
from netsim.records import Attempt, Bins, Observation, Outcome, Packets, Task
from netsim.world.jumps import PERIOD_S
from netsim.world.world import World


class Network:
    """Observe the users, dispatch tasks to some, and wait for what comes of them.

    The clock starts after a warm-up of one traffic window. `on_bins` is told of every whole bin of
    background traffic and `on_packets` of every packet, with its kind, by the time that `observe`
    or `flush` returns. So is `on_rows` of the rows of the table "band".
    """

    def __init__(
        self,
        world: World,
        *,
        on_bins: Callable[[Bins], None] | None = None,
        on_packets: Callable[[Packets, str], None] | None = None,
        on_rows: Callable[[str, Mapping[str, Any]], None] | None = None,
    ) -> None:
        self._world, self._on_bins, self._on_packets = world, on_bins, on_packets
        self._everyone = np.arange(len(world.users))
        self._at_work: dict[int, Client] = {}
        self._busy = np.zeros(self._everyone.size, bool)
        self._ended: list[Attempt] = []
        self._arrivals = 0
        self._sent: list[Packets] = []
        self._meter = self._new_meter(0.0)
        charge_j = np.full(len(world.users), world.settings.devices.battery_j or math.inf)
        self._restart(world.settings.traffic.window_s, charge_j)

    @property
    def now_s(self) -> float:
        return self._stage.env.now

    @property
    def at_work(self) -> int:
        """How many clients have a task that has not ended."""
        return len(self._at_work)

    def eligible(self, users: Sequence[int] | np.ndarray | None = None) -> np.ndarray:
        """Whether each of the users, or of all, could take a task now. Cheaper than `observe`."""
        users = self._everyone if users is None else np.asarray(users, int)
        if not users.size:
            return np.zeros(0, bool)
        online = self._world.availability.online(users, np.full(users.size, self.now_s))
        return online & (self._stage.charge_j[users] > 0) & ~self._busy[users]

    def observe(self, cohort: int = 1) -> Observation:
        """What the HAPS has measured up to now. `cohort` is how many users will be at work."""
        self.flush()
        world, now_s = self._world, np.full(self._everyone.size, self.now_s)
        snr_db = decibels(world.channel.snr(self._everyone, now_s))
        uplink_bps = world.recent_uplink_bps(self._everyone, self.now_s)
        return Observation(
            time_s=self.now_s,
            eligible=self.eligible(),
            volume=self._meter.volume,
            burstiness=self._meter.burstiness(),
            snr_db=snr_db,
            channel_quality=uplink_bps if world.settings.link.trace else snr_db,
            uplink_bps=uplink_bps,
            downlink_bps=world.downlink_bps(self._everyone, self.now_s),
            upload_seats=world.settings.link.seats,
            background_bps=self._meter.mean_bps(),
            latest_background_bps=self._meter.latest_bps,
            cpu_hz=world.users.cpu_hz,
            sample_s=world.devices.sample_s,
        )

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
        if len(set(users) - self._at_work.keys()) < len(users):
            raise ValueError(f"a user can work on one task at a time, but got {users}")
        own = _own_values(epochs=epochs, download_bits=download_bits, upload_bits=upload_bits)
        orders = _orders(task, users, samples, own)
        self._journal.append(("dispatch", asdict(task), users, samples, own))
        self._busy[users] = True
        with _collector_paused():
            for own_task, user, count in orders:
                self._at_work[user] = Client(self._stage, own_task, user, count)

    def wait(
        self, *, arrivals: float = math.inf, endings: float = math.inf, until_s: float = math.inf
    ) -> list[Attempt]:
        """Run until so many tasks have been delivered, or so many have ended, or none is left.

        The clock stops at `until_s` at the latest, and goes there if nobody was at work.
        """
        if not self._at_work and until_s < math.inf:
            self._restart(max(until_s, self.now_s), self._stage.charge_j)
            return []
        self._journal.append(("wait", arrivals, endings, until_s))
        env = self._stage.env
        with _collector_paused():
            while self._at_work and self._arrivals < arrivals and len(self._ended) < endings:
                if until_s < math.inf and env.peek() > until_s:
                    _go_to(env, until_s)
                    break
                env.step()
        return self._hand_over()

    def recall(self, outcome: Outcome, users: Sequence[int] | None = None) -> list[Attempt]:
        """Call off those of the users who are still at work, or everyone. No time passes."""
        named = self._at_work if users is None else dict.fromkeys(map(int, users))
        users = [user for user in named if user in self._at_work]
        self._journal.append(("recall", outcome.value, users))
        for user in users:
            self._at_work[user].stop(outcome)
        for user in users:
            while user in self._at_work:
                self._stage.env.step()
        return self._hand_over()

    def idle(self, duration_s: float) -> None:
        """Let time pass while no client is at work."""
        if self._at_work:
            raise ValueError(f"{self.at_work} clients are still at work")
        self._restart(self.now_s + duration_s, self._stage.charge_j)

    def foresee(
        self, task: Task, users: Sequence[int], samples: Sequence[int], **own: Sequence[int] | None
    ) -> list[Attempt]:
        """How the task would go for each user with the band to itself. No real HAPS can know."""
        env = simpy.Environment(self.now_s)
        ended: list[Attempt] = []
        charge_j = self._stage.charge_j.copy()
        for own_task, user, count in _orders(task, users, samples, _own_values(**own)):
            band = Band(env, self._world.settings.link)
            Client(Stage(env, self._world, band, charge_j, ended.append), own_task, user, count)
        while len(ended) < len(users):
            env.step()
        return ended

    def flush(self) -> None:
        """Bring the meter and the listeners up to the clock."""
        self._meter.advance(self.now_s)
        if self._on_packets and self._sent:
            self._on_packets(Packets.joined(self._sent), "update")
            self._sent.clear()

    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` brings a new network of this world to this moment.

        A process in mid-flight cannot be stored. So this is the last moment when none was, and the
        commands since then.
        """
        self.flush()
        return {**self._origin, "journal": list(self._journal), "now_s": self.now_s}

    def restore(self, state: dict[str, Any]) -> None:
        self._meter = self._new_meter(state["now_s"])
        self._restart(state["start_s"], state["charge_j"].copy())
        for command, *arguments in state["journal"]:
            if command == "dispatch":
                task, users, samples, *own = arguments
                self.dispatch(Task(**task), users, samples, **(own[0] if own else {}))
            elif command == "recall":
                self.recall(Outcome(arguments[0]), arguments[1])
            else:
                self.wait(**dict(zip(("arrivals", "endings", "until_s"), arguments, strict=False)))
        self._sent.clear()

    def _hand_over(self) -> list[Attempt]:
        ended, self._ended, self._arrivals = self._ended, [], 0
        if not self._at_work:
            self._restart(self.now_s, self._stage.charge_j)
        return ended

    def _restart(self, now_s: float, charge_j: np.ndarray) -> None:
        """Begin a fresh event queue, which also drops the timers of clients that have ended."""
        env = simpy.Environment(now_s)
        band = Band(env, self._world.settings.link)
        on_packets = self._sent.append if self._on_packets else None
        self._stage = Stage(env, self._world, band, charge_j, self._note_ending, on_packets)
        self._origin = {"start_s": now_s, "charge_j": charge_j.copy()}
        self._journal: list[tuple[Any, ...]] = []
        env.process(self._listen(env))

    def _listen(self, env: simpy.Environment) -> Generator[simpy.Event, None, None]:
        """Keep the meter in step with the clients, so that both read the same periods."""
        period = int(env.now // PERIOD_S)
        while True:
            self._meter.advance(period * PERIOD_S)
            period += 1
            yield env.timeout(period * PERIOD_S - env.now)

    def _note_ending(self, attempt: Attempt) -> None:
        del self._at_work[attempt.user]
        self._busy[attempt.user] = False
        self._ended.append(attempt)
        self._arrivals += attempt.delivered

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


def _own_values(**given: Sequence[int] | None) -> dict[str, list[int]]:
    return {name: list(map(int, values)) for name, values in given.items() if values is not None}


def _orders(
    task: Task, users: Sequence[int], samples: Sequence[int], own: dict[str, list[int]]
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


def _go_to(env: simpy.Environment, time_s: float) -> None:
    """Move the clock to a time before its next event. One timeout may miss it by a rounding."""
    while env.now < time_s and env.peek() > time_s:
        delay_s = time_s - env.now
        env.timeout(delay_s if env.now + delay_s <= time_s else delay_s / 2)
        env.step()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Python's search for cycles would walk all clients at work, again and again, and find none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
