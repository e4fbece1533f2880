"""One client's task as a SimPy process: download, compute, upload."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
import simpy

from netsim.access.band import Band
from netsim.clock.upload import Upload
from netsim.randomness import stream
from netsim.records import Attempt, Outcome, Packets, Task
from netsim.world.devices import FORWARD_SHARE
from netsim.world.world import World


@dataclass(frozen=True)
class Stage:
    """What the clients of one simulation have in common."""

    env: simpy.Environment
    world: World
    band: Band
    charge_j: np.ndarray
    """The energy that each user has left. Clients draw on it."""
    on_attempt: Callable[[Attempt], None]
    on_packets: Callable[[Packets], None] | None = None


class Client:
    """A user at work on a task. The deadline, going offline or a flat battery interrupts it."""

    def __init__(self, stage: Stage, task: Task, user: int, samples: int) -> None:
        self._stage, self._env, self._world = stage, stage.env, stage.world
        self._task, self._user = task, user
        self._start_s = self._phase_start_s = stage.env.now
        self._rain_db = self._rain_now_db()
        self._phase = ""
        self._spent_s: dict[str, float] = {}
        self._watts = {
            "download": self._world.devices.receive_w,
            "compute": float(self._world.devices.compute_w[user]),
            "upload": float(self._world.devices.send_w[user]),
        }

        rng = stream(self._world.settings.seed, task.kind, user, task.round)
        work = samples * (1 if task.kind == "update" else FORWARD_SHARE)
        slowdown = self._world.devices.draw_slowdown(rng)
        self._epoch_s = work * slowdown * float(self._world.devices.sample_s[user])
        self._epochs = 0
        self._upload = Upload(stage.env, stage.world, stage.band, user, rng, stage.on_packets)
        self._process = stage.env.process(self._live())

    def stop(self, outcome: Outcome) -> None:
        """Interrupt the client, if it is still at work."""
        if self._process.is_alive:
            self._process.interrupt(outcome)

    def _live(self) -> Generator[simpy.Event, None, None]:
        self._after(self._task.deadline_s, lambda: self.stop(Outcome(f"deadline_{self._phase}")))
        self._watch_presence(self._env.now)
        try:
            outcome = yield from self._work()
        except simpy.Interrupt as interrupt:
            outcome = Outcome(str(interrupt.cause))
        self._finish(outcome)

    def _work(self) -> Generator[simpy.Event, None, Outcome]:
        self._begin("download")
        yield self._env.timeout(self._download_s())

        self._begin("compute")
        self._epochs = self._planned_epochs()
        yield self._env.timeout(self._epochs * self._epoch_s)

        self._begin("upload")
        return (yield from self._upload.send(self._task.upload_bits))

    def _download_s(self) -> float:
        rate_bps = self._world.downlink_bps(np.array([self._user]), self._env.now)[0]
        return float(self._task.download_bits / rate_bps + self._world.channel.delay_s[self._user])

    def _planned_epochs(self) -> int:
        """All of them, or with partial work as many as leave time to upload, and at least one."""
        task, now_s = self._task, self._env.now
        if task.upload_margin is None or not self._epoch_s:
            return task.epochs
        free = self._stage.band.share * (
            1 - self._world.traffic.load(self._user, np.array([now_s]))
        )
        rate_bps = (free * self._world.recent_uplink_bps(np.array([self._user]), now_s))[0]
        upload_s = task.upload_margin * task.upload_bits / max(rate_bps, 1e-9)
        spare_s = self._start_s + task.deadline_s - now_s - upload_s
        return max(1, min(task.epochs, math.floor(spare_s / self._epoch_s)))

    def _begin(self, phase: str) -> None:
        self._end_phase()
        self._phase, self._phase_start_s = phase, self._env.now
        charge_j, watts = float(self._stage.charge_j[self._user]), self._watts[phase]
        if watts and charge_j < math.inf:
            self._after(charge_j / watts, lambda: self._run_flat(phase))

    def _end_phase(self) -> None:
        if self._phase:
            self._spent_s[self._phase] = self._env.now - self._phase_start_s
            left_j = self._stage.charge_j[self._user] - self._energy_j(self._phase)
            self._stage.charge_j[self._user] = max(left_j, 0)

    def _run_flat(self, phase: str) -> None:
        if self._phase == phase:
            self.stop(Outcome.BATTERY)

    def _watch_presence(self, time_s: float) -> None:
        if not self._process.is_alive:
            return
        until_s = self._world.availability.online_until(self._user, time_s)
        if until_s <= time_s:
            self._after(0, lambda: self.stop(Outcome.UNAVAILABLE))
        elif until_s < math.inf:
            self._after(max(until_s - self._env.now, 0), lambda: self._watch_presence(until_s))

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        self._env.timeout(delay_s).callbacks.append(lambda _: action())

    def _energy_j(self, phase: str) -> float:
        return self._watts[phase] * self._spent_s.get(phase, 0)

    def _rain_now_db(self) -> float:
        return float(self._world.channel.rain_db(self._user, np.array([self._env.now]))[0])

    def _finish(self, outcome: Outcome) -> None:
        self._end_phase()
        if outcome is Outcome.BATTERY:
            self._stage.charge_j[self._user] = 0  # Rounding may have left a trace.
        if self._phase == "compute" and self._epoch_s:
            self._epochs = int(self._spent_s["compute"] / self._epoch_s)
        self._stage.on_attempt(
            Attempt(
                round=self._task.round,
                user=self._user,
                outcome=outcome,
                start_s=self._start_s,
                end_s=self._env.now,
                deadline_s=self._task.deadline_s,
                download_s=self._spent_s["download"],
                compute_s=self._spent_s.get("compute", math.nan),
                upload_s=self._spent_s.get("upload", math.nan),
                epochs=self._epochs,
                packets_sent=self._upload.packets_sent,
                packets_received=self._upload.packets_received,
                packets_lost=self._upload.packets_lost,
                bits_sent=self._upload.bits_sent,
                compute_j=self._energy_j("compute"),
                radio_j=self._energy_j("download") + self._energy_j("upload"),
                rain_db=max(self._rain_db, self._rain_now_db()),
                erased=self._upload.erased,
            )
        )
