"""One client's task as a SimPy process: download, compute, upload."""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

from netsim.clock.download import download
from netsim.clock.orders import epochs_that_fit, is_partial, work_per_sample
from netsim.clock.stage import Stage
from netsim.clock.upload import Upload
from netsim.randomness import stream
from netsim.records import Attempt, Outcome, Task

#: A battery that could not feed the full power for this long is flat.
_LAST_GASP_S = 1e-4


class Client:
    """A user at work on a task.

    The deadline interrupts it, and so do going offline, leaving the coverage and a flat battery.
    """

    def __init__(self, stage: Stage, task: Task, user: int, samples: int) -> None:
        self._stage, self._env, self._world = stage, stage.env, stage.world
        self._task, self._user = task, user
        self._start_s = self._phase_start_s = stage.env.now
        self._rain_db = self._rain_now_db()
        self._first_cell = self._cell_now() if stage.tells_beam else -1
        self._phase = ""
        self._spent_s: dict[str, float] = {}
        self._spent_j: dict[str, float] = {}
        self._watts = {
            "download": self._world.devices.receive_w,
            "compute": float(self._world.devices.compute_w[user]),
            "upload": float(self._world.devices.send_w[user]),
        }

        rng = stream(self._world.settings.seed, task.kind, user, task.round)
        work = samples * work_per_sample(task)
        slowdown = self._world.devices.draw_slowdown(rng)
        self._epoch_s = work * slowdown * float(self._world.devices.sample_s[user])
        self._epochs = 0
        self._lane = stage.lane(user, self._start_s + task.deadline_s)
        self._upload = Upload(stage, self._lane, user, rng)
        self._process = stage.env.process(self._live())
        stage.enter([user], self)

    def call_off(self, users: list[int], outcome: Outcome) -> None:
        self._stop(outcome)

    def _stop(self, outcome: Outcome) -> None:
        """Interrupt the client, if it is still at work."""
        if self._process.is_alive:
            self._process.interrupt(outcome)

    def _live(self) -> Generator[simpy.Event, None, None]:
        self._after(self._task.deadline_s, lambda: self._stop(Outcome(f"deadline_{self._phase}")))
        self._stage.watch(self._user, self)
        try:
            outcome = yield from self._work()
        except simpy.Interrupt as interrupt:
            outcome = Outcome(str(interrupt.cause))
        self._finish(outcome)

    def _work(self) -> Generator[simpy.Event, None, Outcome]:
        self._begin("download")
        if not (yield from download(self._stage, self._user, self._task)):
            return Outcome.DOWNLOAD_LOST

        self._begin("compute")
        self._epochs = self._planned_epochs()
        yield self._env.timeout(self._epochs * self._epoch_s)

        self._begin("upload")
        return (yield from self._upload.send(self._task.upload_bits))

    def _planned_epochs(self) -> int:
        if not (is_partial(self._task) and self._epoch_s):
            return self._task.epochs
        left_s = self._start_s + self._task.deadline_s - self._env.now
        return epochs_that_fit(self._task, self._epoch_s, left_s, self._expected_bps())

    def _expected_bps(self) -> float:
        """The rate of the last second, less what its own traffic and the other clients take."""
        world, user, now_s = self._world, self._user, self._env.now
        free = self._stage.crowding(user) * (1 - world.traffic.load(user, np.array([now_s])))
        return float((free * world.recent_uplink_bps(np.array([user]), now_s))[0])

    def _begin(self, phase: str) -> None:
        self._end_phase()
        self._phase, self._phase_start_s = phase, self._env.now
        charge_j, watts = float(self._stage.charge_j[self._user]), self._watts[phase]
        if watts and charge_j < math.inf:
            self._after(charge_j / watts, lambda: self._run_flat(phase))

    def _end_phase(self) -> None:
        if self._phase:
            self._spent_s[self._phase] = self._env.now - self._phase_start_s
            self._spent_j[self._phase] = spent_j = self._phase_j()
            self._stage.charge_j[self._user] = max(self._stage.charge_j[self._user] - spent_j, 0)

    def _phase_j(self) -> float:
        """The energy of the present phase so far."""
        watts, spent_s = self._watts[self._phase], self._env.now - self._phase_start_s
        if self._phase == "upload" and self._stage.uplink.sets_power:
            circuit_w = self._watts["download"]
            return circuit_w * spent_s + (watts - circuit_w) * self._lane.airtime().power_s
        return watts * spent_s

    def _run_flat(self, phase: str) -> None:
        """The battery would be flat by now at full power."""
        if self._phase == phase and self._process.is_alive:
            left_s = (self._stage.charge_j[self._user] - self._phase_j()) / self._watts[phase]
            if left_s > _LAST_GASP_S:
                self._after(float(left_s), lambda: self._run_flat(phase))
            else:
                self._stop(Outcome.BATTERY)

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        self._env.timeout(delay_s).callbacks.append(lambda _: action())

    def _rain_now_db(self) -> float:
        return float(self._world.channel.rain_db(self._user, np.array([self._env.now]))[0])

    def _cell_now(self) -> int:
        return int(self._world.channel.serving(self._user, np.array([self._env.now]))[0])

    def _finish(self, outcome: Outcome) -> None:
        self._end_phase()
        self._lane.close()
        if outcome is Outcome.BATTERY:
            self._stage.charge_j[self._user] = 0  # Rounding may have left a trace.
        if self._phase == "compute" and self._epoch_s:
            self._epochs = int(self._spent_s["compute"] / self._epoch_s)
        self._stage.leave(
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
                compute_j=self._spent_j.get("compute", 0.0),
                radio_j=self._spent_j["download"] + self._spent_j.get("upload", 0.0),
                rain_db=max(self._rain_db, self._rain_now_db()),
                erased=self._upload.erased,
                **self._radio_fields(),
            )
        )

    def _radio_fields(self) -> dict[str, Any]:
        if not self._stage.tells_beam:
            return {}
        platform, beam = self._world.cells.locate(np.array([self._first_cell, self._cell_now()]))
        return self._stage.radio_fields(self._lane.airtime(), int(beam[0]), *platform.tolist())


class FirstReleaseClient(Client):
    """Plans partial work as 0.1.0 did. The clients in its checkpoints must take the same course."""

    def _expected_bps(self) -> float:
        world, user, now_s = self._world, self._user, self._env.now
        state = world.link.state(user, np.maximum(now_s - np.arange(8) / 8, 0))
        kept = 1 - world.link.loss(state, world.settings.link.packet_bits)
        free = self._stage.band.share * (1 - world.traffic.load(user, np.array([now_s])))
        return float(free[0] * (world.link.rate_bps(state) * kept).mean())
