"""The scheduler: one process that divides every cell's band at an interval, as arrays.

A tick plans what each sender's link carries until the next tick, and writes that into a table with
a row a sender and a column a slot. A sender sleeps until its last bit has left. Its packets are
read off the table then, or when the table is full.

All platforms tick together, each dividing only its own cells, because what one plans is another's
interference.
"""

import logging
import math
from collections.abc import Generator

import numpy as np
import simpy

from netsim.access.allocation import Allocation, Senders
from netsim.access.outlook import Outlook
from netsim.access.scheduled_lane import ScheduledLane
from netsim.access.uplink import Uplink
from netsim.access.usage import Usage
from netsim.radio.budget import decibels
from netsim.world.world import World

_log = logging.getLogger(__name__)

_SLOTS_PER_TABLE = 256
#: With fewer intervals to a deadline, waiting for them adds more than a few percent to latency.
_FEWEST_INTERVALS = 25


def warn_of_long_interval(world: World, deadline_s: float) -> bool:
    """Whether it did."""
    interval_s = world.settings.access.interval_s
    if is_long := deadline_s < _FEWEST_INTERVALS * interval_s:
        _log.warning(
            "access.interval_s = %g is long beside the deadline of %.3g s: each upload waits for "
            "the next allocation. Unless that is meant, lower it to about %.1g",
            interval_s,
            deadline_s,
            deadline_s / (4 * _FEWEST_INTERVALS),
        )
    return is_long


class Scheduler:
    """Ticks while anyone uploads. `alone`, no sender feels the others."""

    def __init__(
        self,
        env: simpy.Environment,
        world: World,
        uplink: Uplink,
        allocation: Allocation,
        usage: Usage | None = None,
        *,
        alone: bool = False,
    ) -> None:
        self.env, self.world = env, world
        self._uplink, self._allocation, self._usage, self._alone = uplink, allocation, usage, alone
        self._interval_s = world.settings.access.interval_s
        self._slots = math.ceil(self._interval_s / world.settings.link.slot_s - 1e-9)
        self._width = self._slots * max(_SLOTS_PER_TABLE // self._slots, 1)
        self.outlook = Outlook(world, uplink, self._slots)
        self._lanes: dict[int, ScheduledLane] = {}
        self._free: list[int] = []
        self._ticking, self._next_tick = False, 0
        self.upload_inr = np.zeros(world.cells.count)
        """The interference from uploads that each cell measured in the last tick."""

        self.edges_s: np.ndarray = np.zeros(self._width + 1)
        self.planned = 0
        """How many of the table's slots have been planned."""
        self._user = np.zeros(0, int)  # -1 in a free row.
        self._due_s, self.goal = np.zeros(0), np.zeros(0)  # A goal of 0 is nothing to send.
        self.bits = np.zeros((0, self._width + 1))
        """What each row has carried by each edge."""
        self.conditions = np.zeros((0, 4, self._width))
        """Each row's share, scale, power and SINR in dB, in each slot; all 0 without a share."""

    def reserve(self, user: int, due_s: float) -> int:
        """A row for a user who may come to upload."""
        if not self._free:
            self._grow()
        row = self._free.pop()
        self._user[row], self._due_s[row] = user, due_s
        return row

    def admit(self, lane: ScheduledLane, row: int) -> None:
        """Empty a lane's row, and tick until it is released."""
        if not self._ticking:
            self._ticking = True
            tick = max(math.ceil(self.env.now / self._interval_s), self._next_tick)
            self._begin_table(tick)
            self.env.process(self._run(tick))
        self._lanes[row], self.bits[row], self.conditions[row] = lane, 0, 0

    def release(self, row: int) -> None:
        self._lanes.pop(row, None)
        self._user[row], self.goal[row] = -1, 0
        self.outlook.forget(row)
        self._free.append(row)

    def _grow(self) -> None:
        rows = self._user.size
        more = max(rows, 16)
        self._user, self._due_s, self.goal, self.bits, self.conditions = (
            np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)])
            for array in (self._user, self._due_s, self.goal, self.bits, self.conditions)
        )
        self._user[rows:] = -1
        self._free.extend(range(rows + more - 1, rows - 1, -1))

    def _begin_table(self, tick: int) -> None:
        for row, lane in self._lanes.items():
            lane.turn_table()
            self.bits[row, 0], self.conditions[row] = 0, 0
        self.edges_s = (tick * self._slots + np.arange(self._width + 1)) * (
            self._interval_s / self._slots
        )
        self.outlook.begin(self.edges_s)
        self.planned = 0

    def _run(self, tick: int) -> Generator[simpy.Event, None, None]:
        while True:
            yield self.env.timeout(max(self.edges_s[self.planned].item() - self.env.now, 0))
            if not self._lanes:
                break
            if self.planned == self._width:
                self._begin_table(tick)
            self._tick()
            tick += 1
        self._ticking, self._next_tick = False, tick
        self._note_silence()

    def _tick(self) -> None:
        first, end = self.planned, self.planned + self._slots
        self.planned = end
        self.bits[:, first + 1 : end + 1] = self.bits[:, first, None]
        rows, senders = self._senders(first)
        if senders is None or not rows.size:
            self._note_silence()
            return

        uplink, count, now_s = self._uplink, self.upload_inr.size, self.edges_s.item(first)
        background_inr = uplink.background_inr(now_s)
        measured_inr = background_inr + self.upload_inr
        hz, power = self._allocation.divide(senders, measured_inr, now_s, alone=self._alone)
        self.upload_inr = np.zeros(count)
        if (served := hz.nonzero()[0]).size:
            shares = hz[served][:, None], power[served][:, None]
            self._plan(rows[served], senders.cells[served], *shares, background_inr)
        if self._usage:
            counts, used_hz = (np.bincount(senders.cells, each, count) for each in (None, hz))
            self._usage.note(self.env.now, counts, used_hz, background_inr + self.upload_inr)

    def _senders(self, slot: int) -> tuple[np.ndarray, Senders | None]:
        """The rows that have bits left and a cell to send them to."""
        left, tick = self.goal - self.bits[:, slot], slot // self._slots
        if not (rows := (left > 0).nonzero()[0]).size:
            return rows, None
        self.outlook.cover(rows, self._user, slot)
        users, cells = self._user[rows], self.outlook.cells[:, tick][rows]
        order = np.lexsort((users, cells))
        order = order[cells[order] >= 0]
        rows = rows[order]
        time_left_s = self._due_s[rows] - self.env.now
        measured = self.outlook.measured[:, rows, tick]
        return rows, Senders(users[order], cells[order], left[rows], time_left_s, *measured)

    def _plan(
        self,
        rows: np.ndarray,
        cells: np.ndarray,
        hz: np.ndarray,
        power: np.ndarray,
        background_inr: np.ndarray,
    ) -> None:
        """Write a tick into the table, and set the alarm of each sender who finishes in it."""
        link, uplink = self.world.link, self._uplink
        first, end = self.planned - self._slots, self.planned
        ahead, inr = self.outlook.slots[:, rows, first:end], background_inr[cells][:, None]
        snr, free, sounding = ahead[0], ahead[1], ahead[2:]
        if uplink.interferes and not self._alone:
            middles_s = (self.edges_s[first:end] + self.edges_s[first + 1 : end + 1]) / 2
            # Background traffic has the link for part of the time, and is counted on its own.
            caused = uplink.inr(self._user[rows], cells, power * free, middles_s)
            self.upload_inr, inr = caused.mean(axis=1), caused[cells] + inr
        share, scale = hz / uplink.own_hz, uplink.scale(hz, power, inr)
        rate_bps = link.rate_bps(link.state_of(sounding, scale)) * share
        bits = (rate_bps * free * (self._interval_s / self._slots)).cumsum(axis=1)
        bits += self.bits[:, first][rows][:, None]
        self.bits[rows, first + 1 : end + 1] = bits
        conditions = np.empty((rows.size, 4, self._slots))
        conditions[:, 0], conditions[:, 1], conditions[:, 2] = share, scale, power
        conditions[:, 3] = decibels(snr * scale)
        self.conditions[rows, :, first:end] = conditions * (rate_bps > 0)[:, None]
        for row in rows[self.goal[rows] <= bits[:, -1]].tolist():
            self._lanes[row].set_alarm()

    def _note_silence(self) -> None:
        self.upload_inr = np.zeros(self.upload_inr.size)
        if self._usage:
            self._usage.note(self.env.now, 0, 0, 0)
