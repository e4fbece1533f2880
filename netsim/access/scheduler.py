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
from netsim.access.lane import Airtime, Departures, Settle, succeed_at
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
        self._lanes: dict[int, ScheduledLane] = {}
        self._free: list[int] = []
        self._ticking, self._next_tick = False, 0
        self.upload_inr = np.zeros(world.cells.count)
        """The interference from uploads that each cell measured in the last tick."""

        self.edges_s: np.ndarray = np.zeros(self._width + 1)
        self.planned = 0
        """How many of the table's slots have been planned."""
        self._user = np.zeros(0, int)
        self._due_s, self.goal = np.zeros(0), np.zeros(0)  # A goal of 0 is nothing to send.
        self.bits = np.zeros((0, self._width + 1))
        """What each row has carried by each edge."""
        self.conditions = np.zeros((0, 4, self._width))
        """Each row's share, scale, power and SINR in dB, in each slot; all 0 without a share."""

    def admit(self, lane: "ScheduledLane", user: int, due_s: float) -> int:
        """Give a lane an empty row."""
        if not self._ticking:
            self._ticking = True
            tick = max(math.ceil(self.env.now / self._interval_s), self._next_tick)
            self._begin_table(tick)
            self.env.process(self._run(tick))
        if not self._free:
            self._grow()
        row = self._free.pop()
        self._lanes[row], self._user[row], self._due_s[row] = lane, user, due_s
        self.bits[row], self.conditions[row] = 0, 0
        return row

    def release(self, row: int) -> None:
        del self._lanes[row]
        self.goal[row] = 0
        self._free.append(row)

    def _grow(self) -> None:
        rows = self._user.size
        more = max(rows, 8)
        self._user, self._due_s, self.goal, self.bits, self.conditions = (
            np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)])
            for array in (self._user, self._due_s, self.goal, self.bits, self.conditions)
        )
        self._free.extend(range(rows + more - 1, rows - 1, -1))

    def _begin_table(self, tick: int) -> None:
        for lane in self._lanes.values():
            lane.turn_table()
        self.edges_s = (tick * self._slots + np.arange(self._width + 1)) * (
            self._interval_s / self._slots
        )
        self.planned = 0
        self.bits[:, 0] = 0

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
        self.conditions[:, :, first:end] = 0
        edges_s = self.edges_s[first : end + 1]
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        rows, senders = self._senders(first, middles_s)
        if not rows.size:
            self._note_silence()
            return

        world, uplink, now_s = self.world, self._uplink, edges_s[0].item()
        background_inr = uplink.background_inr(now_s)
        measured_inr = background_inr + self.upload_inr
        hz, power = self._allocation.divide(senders, measured_inr, now_s, alone=self._alone)
        served = hz > 0
        rows, users, cells = rows[served], senders.users[served], senders.cells[served]
        hz, power = hz[served, None], power[served, None]

        inr = np.zeros((world.cells.count, self._slots))
        if rows.size:
            # Background traffic has the link for part of the time, and is counted on its own.
            free = 1 - world.traffic.load(users[:, None], middles_s)
            if not self._alone:
                inr = uplink.inr(users, cells, power * free, middles_s)
            scale = uplink.scale(hz, power, inr[cells] + background_inr[cells, None])
            self._plan(rows, first, hz / uplink.own_hz, scale, power, free, middles_s)
        self.upload_inr = inr.mean(axis=1)
        if self._usage:
            counts = np.bincount(senders.cells, minlength=world.cells.count)
            used_hz = np.bincount(cells, hz[:, 0], minlength=world.cells.count)
            self._usage.note(self.env.now, counts, used_hz, background_inr + self.upload_inr)

    def _senders(self, slot: int, middles_s: np.ndarray) -> tuple[np.ndarray, Senders]:
        """The rows that have bits left and a cell to send them to."""
        left = self.goal - self.bits[:, slot]
        rows, channel = np.flatnonzero(left > 0), self.world.channel
        if rows.size and not channel.still:
            rows = rows[channel.connected(self._user[rows, None], middles_s).any(axis=1)]
        users = cells = self._user[rows]
        if rows.size:
            cells = channel.serving(users, np.full(rows.size, middles_s[-1]))
        order = np.lexsort((users, cells))
        order = order[cells[order] >= 0]
        rows = rows[order]
        return rows, Senders(
            users[order], cells[order], left[rows], self._due_s[rows] - self.env.now
        )

    def _plan(
        self,
        rows: np.ndarray,
        first: int,
        share: np.ndarray,
        scale: np.ndarray,
        power: np.ndarray,
        free: np.ndarray,
        middles_s: np.ndarray,
    ) -> None:
        """Write a tick into the table, and set the alarm of each sender who finishes in it."""
        world, users, end = self.world, self._user[rows, None], self.planned
        rate_bps = world.link.rate_bps(world.link.state(users, middles_s, scale)) * share
        carried = (rate_bps * free * (self._interval_s / self._slots)).cumsum(axis=1)
        self.bits[rows, first + 1 : end + 1] += carried
        conditions = np.empty((rows.size, 4, self._slots))
        conditions[:, 0], conditions[:, 1], conditions[:, 2] = share, scale, power
        conditions[:, 3] = decibels(world.channel.snr(users, middles_s) * scale)
        self.conditions[rows, :, first:end] = conditions * (rate_bps > 0)[:, None]
        for row in rows[self.goal[rows] <= self.bits[rows, end]].tolist():
            self._lanes[row].set_alarm()

    def _note_silence(self) -> None:
        self.upload_inr = np.zeros(self.upload_inr.size)
        if self._usage:
            self._usage.note(self.env.now, 0, 0, 0)


class ScheduledLane:
    """One sender's row of the scheduler's table. It keeps its share to the end of a tick."""

    def __init__(self, scheduler: Scheduler, user: int, due_s: float) -> None:
        self._table, self._env, self._user, self._due_s = scheduler, scheduler.env, user, due_s
        self._row: int | None = None
        self._marks = np.zeros(0)  # What the row will have carried when each packet has left.
        self._airtime = Airtime()
        self._sending_since_s: float | None = None

    def carry(self, to_go: np.ndarray, settle: Settle) -> Generator[simpy.Event, None, None]:
        table = self._table
        if self._row is None:
            self._row = table.admit(self, self._user, self._due_s)
        self._settle, self._done, self._sending_since_s = settle, self._env.event(), self._env.now
        self._aim(self._carried() + to_go)
        if self._marks[-1] <= table.bits[self._row, table.planned]:
            self.set_alarm()
        try:
            yield self._done
        except simpy.Interrupt:
            self._report(self._carried())
            self._rest()
            raise
        self._report(math.inf)
        self._rest()

    def airtime(self) -> Airtime:
        if self._sending_since_s is not None:
            table, airtime = self._table, self._airtime
            times_s = table.edges_s[: table.planned + 1].clip(self._sending_since_s, self._env.now)
            conditions = table.conditions[self._row, :, : table.planned]
            spans_s = (times_s[1:] - times_s[:-1]) * (conditions[0] > 0)
            share_s, _, power_s, sinr_db_s = (conditions * spans_s).sum(axis=1).tolist()
            airtime.seconds += float(spans_s.sum())
            airtime.share_s += share_s
            airtime.power_s += power_s
            airtime.sinr_db_s += sinr_db_s
            self._sending_since_s = self._env.now
        return self._airtime

    def close(self) -> None:
        if self._row is not None:
            self._table.release(self._row)
            self._row = None

    def set_alarm(self) -> None:
        """The last packet leaves within the slots that are planned."""
        succeed_at(self._moments_of(self._marks[-1:])[1].item(), self._done)

    def turn_table(self) -> None:
        """Take from a full table all that is needed of it."""
        carried = self._table.bits[self._row, -1].item()
        self.airtime()
        self._report(carried)
        self._aim(self._marks - carried)

    def _aim(self, marks: np.ndarray) -> None:
        self._marks = marks
        self._table.goal[self._row] = marks[-1] if marks.size else 0

    def _rest(self) -> None:
        self.airtime()
        self._sending_since_s = None
        self._aim(self._marks[:0])

    def _carried(self) -> float:
        table, edges = self._table, slice(self._table.planned + 1)
        return float(np.interp(self._env.now, table.edges_s[edges], table.bits[self._row, edges]))

    def _moments_of(self, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = self._table
        bits, edges_s = table.bits[self._row], table.edges_s
        slot = bits[1 : table.planned].searchsorted(marks)
        part = (marks - bits[slot]) / (bits[slot + 1] - bits[slot])
        return slot, edges_s[slot] + part * (edges_s[slot + 1] - edges_s[slot])

    def _report(self, carried: float) -> None:
        """Settle the packets that have left once the row has carried so much."""
        count = self._marks.searchsorted(carried, side="right")
        if count:
            table = self._table
            slot, time_s = self._moments_of(self._marks[:count])
            share, scale = table.conditions[self._row, :2][:, slot]
            middles_s = (table.edges_s[slot] + table.edges_s[slot + 1]) / 2
            state = table.world.link.state(self._user, middles_s, scale)
            self._marks = self._marks[count:]
            self._settle(Departures(time_s, state, share, scale))
