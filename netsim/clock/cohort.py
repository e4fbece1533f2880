"""Tasks that share nothing, as arrays. Each ends exactly as its `Client` would.

Nothing but an interruption can change the course of such a task. So the course is worked out ahead
of the clock, SimPy is told only of its end, and an interruption reads off how far it had come.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import simpy

from netsim.clock.client import Client
from netsim.clock.download import Downloads
from netsim.clock.orders import Order, epochs_that_fit, is_partial, work_per_sample
from netsim.clock.stage import Stage
from netsim.clock.uploads import Uploads
from netsim.randomness import streams
from netsim.records import Attempt, Outcome

#: How far ahead of the clock tasks are settled. The world keeps only a few periods at hand.
_AHEAD_S = 2.0
#: The most tasks and the most packets of one cohort, whose arrays should stay in the CPU's cache.
_MOST_TASKS, _MOST_PACKETS = 512, 2**20
_LATE = Outcome.DEADLINE_DOWNLOAD, Outcome.DEADLINE_COMPUTE, Outcome.DEADLINE_UPLOAD


def start(stage: Stage, orders: list[Order], kind: type[Client] = Client) -> None:
    """Set the users of one dispatch to work: in cohorts if they can be, or else as processes."""
    is_plain = kind is Client and stage.shares_nothing and not stage.on_packets
    if is_plain and orders and stage.charge_j[[user for _, user, _ in orders]].min() == np.inf:
        bits = max(task.upload_bits for task, _, _ in orders)
        packets = int(bits) // stage.world.settings.link.packet_bits + 1
        size = min(_MOST_PACKETS // packets + 1, _MOST_TASKS)
        for first in range(0, len(orders), size):
            Cohort(stage, orders[first : first + size])
    else:
        for order in orders:
            kind(stage, *order)


class Cohort:
    """Users who were asked together, with one deadline. Arrays hold one value a row."""

    def __init__(self, stage: Stage, orders: list[Order]) -> None:
        self._stage, self._env, self._world = stage, stage.env, stage.world
        tasks, numbers, samples = map(list[Any], zip(*orders, strict=True))
        world, task, users = stage.world, tasks[0], np.array(numbers, int)
        self._tasks, self._users, self._start_s = tasks, users, stage.env.now
        self._due_s = self._start_s + task.deadline_s
        self._rows = {user: row for row, user in enumerate(users.tolist())}  # Those at work.

        now_s = np.full(users.size, self._start_s, float)
        self._rain_db = world.channel.rain_db(users, now_s)
        self._first_cells = world.channel.serving(users, now_s) if stage.tells_beam else None
        rngs = streams(world.settings.seed, task.kind, users, task.round)
        slowdown = [world.devices.draw_slowdown(rng) for rng in rngs]
        work = np.array(samples) * work_per_sample(task)
        self._epoch_s = work * slowdown * world.devices.sample_s[users]
        self._epochs = np.array([own.epochs for own in tasks])
        self._computed_s = np.full(users.size, np.inf)
        self._downloads = Downloads(world, users, [own.download_bits for own in tasks], now_s)
        band = stage.band_to_join() if stage.tells_beam else None
        bits = [own.upload_bits for own in tasks]
        self._uploads = Uploads(world, users, bits, rngs, self._due_s, band)

        self._env.timeout(task.deadline_s).callbacks.append(self._expire)
        stage.enter(list(self._rows), self)
        for user in self._rows:
            stage.watch(user, self)
        self._advance()

    def call_off(self, users: list[int], outcome: Outcome) -> None:
        rows = np.array([self._rows[user] for user in users])
        self._downloads.next_s[rows] = self._uploads.next_s[rows] = np.inf
        for attempt in self._cut(rows, [outcome] * rows.size):
            self._end(attempt)

    def _advance(self, _: simpy.Event | None = None) -> None:
        """Settle what begins in the next seconds, and set an alarm for each end that shows."""
        downloads, uploads = self._downloads, self._uploads
        until_s = min(self._env.now + _AHEAD_S, self._due_s)
        rows = downloads.advance(until_s)
        if is_partial(self._tasks[0]):
            self._drop_epochs(rows[self._epoch_s[rows] > 0])
        computed_s = downloads.end_s[rows] + self._epochs[rows] * self._epoch_s[rows]
        self._computed_s[rows] = uploads.next_s[rows] = computed_s

        rows = uploads.advance(until_s)
        if (rows := rows[uploads.end_s[rows] < self._due_s]).size:
            erased = [uploads.erased(row) for row in rows.tolist()]
            for attempt in self._attempts(
                rows, uploads.end_s[rows], uploads.outcomes(rows), erased
            ):
                _call_at(self._env, attempt.end_s, self._on_end, attempt)
        if (next_s := float(min(downloads.next_s.min(), uploads.next_s.min()))) < self._due_s:
            _call_at(self._env, next_s, self._advance)
        else:
            uploads.stop_sending()

    def _drop_epochs(self, rows: np.ndarray) -> None:
        """Each plans by the rate of the second before its download ended."""
        if not rows.size:
            return
        world, users, now_s = self._world, self._users[rows], self._downloads.end_s[rows]
        rates_bps = (1 - world.traffic.load(users, now_s)) * world.link.goodput_bps(users, now_s)
        columns = rows, self._epoch_s[rows], self._due_s - now_s, rates_bps
        for row, *facts in zip(*(column.tolist() for column in columns), strict=True):
            self._epochs[row] = epochs_that_fit(self._tasks[row], *facts)

    def _expire(self, _: simpy.Event) -> None:
        if not self._rows:
            return
        rows, now_s = np.array(list(self._rows.values())), self._env.now
        phases = (self._downloads.end_s[rows] < now_s) * 1 + (self._computed_s[rows] < now_s)
        # An event for each, since whoever waits may want to act after any one of them.
        for attempt in self._cut(rows, [_LATE[phase] for phase in phases.tolist()]):
            _call_at(self._env, now_s, self._on_end, attempt)

    def _on_end(self, alarm: simpy.Event) -> None:
        self._end(cast(Attempt, alarm.value))

    def _end(self, attempt: Attempt) -> None:
        if self._rows.pop(attempt.user, None) is not None:
            self._stage.leave(attempt)
            if not self._rows:
                self._uploads.close()  # Alarms that no longer matter keep the cohort alive.

    def _cut(self, rows: np.ndarray, outcomes: list[Outcome]) -> list[Attempt]:
        now_s = np.full(rows.size, self._env.now, float)
        return self._attempts(rows, now_s, outcomes, [()] * rows.size)

    def _attempts(
        self, rows: np.ndarray, ends_s: np.ndarray, outcomes: list[Outcome], erased: list[Any]
    ) -> list[Attempt]:
        """The records of tasks that end at these times."""
        task, users, world = self._tasks[0], self._users[rows], self._world
        downloaded_s = np.minimum(self._downloads.end_s[rows], ends_s)
        computed_s = np.minimum(self._computed_s[rows], ends_s)
        download_s, compute_s = downloaded_s - self._start_s, computed_s - downloaded_s
        upload_s, epochs = ends_s - computed_s, self._epochs[rows]
        has_model, has_update = downloaded_s < ends_s, computed_s < ends_s
        some = np.flatnonzero(~has_update & (self._epoch_s[rows] > 0))
        epochs[some] = np.floor(compute_s[some] / self._epoch_s[rows[some]])
        columns = (
            rows,
            users,
            ends_s,
            download_s,
            np.where(has_model, compute_s, np.nan),
            np.where(has_update, upload_s, np.nan),
            epochs * has_model,
            world.devices.compute_w[users] * compute_s,
            world.devices.receive_w * download_s + world.devices.send_w[users] * upload_s,
            np.maximum(self._rain_db[rows], world.channel.rain_db(users, ends_s)),
        )
        facts = zip(*(column.tolist() for column in columns), strict=True)
        attempts, radio = [], self._radio_fields(rows, ends_s)
        for fact, outcome, slices, fields in zip(facts, outcomes, erased, radio, strict=True):
            row, user, end_s, down_s, work_s, up_s, finished, compute_j, radio_j, rain_db = fact
            sent, lost, bits = self._uploads.counts(row, end_s)
            attempt = Attempt(
                round=task.round,
                user=user,
                outcome=outcome,
                start_s=self._start_s,
                end_s=end_s,
                deadline_s=task.deadline_s,
                download_s=down_s,
                compute_s=work_s,
                upload_s=up_s,
                epochs=finished,
                packets_sent=sent,
                packets_received=sent - lost,
                packets_lost=lost,
                bits_sent=bits,
                compute_j=compute_j,
                radio_j=radio_j,
                rain_db=rain_db,
                erased=slices,
                **fields,
            )
            attempts.append(attempt)
        return attempts

    def _radio_fields(self, rows: np.ndarray, ends_s: np.ndarray) -> list[dict[str, Any]]:
        if self._first_cells is None:
            return [{}] * rows.size
        locate = self._world.cells.locate
        platform, beam = locate(self._first_cells[rows])
        end_platform, _ = locate(self._world.channel.serving(self._users[rows], ends_s))
        columns = (column.tolist() for column in (rows, ends_s, beam, platform, end_platform))
        return [
            self._stage.radio_fields(self._uploads.airtime(row, end_s), *cells)
            for row, end_s, *cells in zip(*columns, strict=True)
        ]


def _call_at(
    env: simpy.Environment, time_s: float, action: Callable[[simpy.Event], None], value: Any = None
) -> None:
    """At exactly that time. If one timeout would miss it by a rounding, two do not."""
    delay_s = time_s - env.now
    if env.now + delay_s == time_s:
        env.timeout(delay_s, value).callbacks.append(action)
    else:
        env.timeout(delay_s / 2).callbacks.append(lambda _: _call_at(env, time_s, action, value))
