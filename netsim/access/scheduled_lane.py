"""One upload under the scheduler."""

import math
from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np
import simpy

from netsim.access.lane import Airtime, Departures, Settle, succeed_at

if TYPE_CHECKING:
    from netsim.access.scheduler import Scheduler


class ScheduledLane:
    """One sender's row of the scheduler's table. It keeps its share to the end of a tick."""

    def __init__(self, scheduler: "Scheduler", user: int, due_s: float) -> None:
        self._table, self._env = scheduler, scheduler.env
        self._row, self._is_admitted = scheduler.reserve(user, due_s), False
        self._marks = np.zeros(0)  # What the row will have carried when each packet has left.
        self._airtime = Airtime()
        self._sending_since_s: float | None = None

    def carry(self, to_go: np.ndarray, settle: Settle) -> Generator[simpy.Event, None, None]:
        table = self._table
        if not self._is_admitted:
            self._is_admitted = True
            table.admit(self, self._row)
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
            times_s = np.maximum(table.edges_s[: table.planned + 1], self._sending_since_s)
            times_s = np.minimum(times_s, self._env.now)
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
        self._table.release(self._row)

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
            share, scale = table.conditions[self._row, :2].take(slot, axis=1)
            sounding = table.outlook.slots[2:, self._row].take(slot, axis=1)
            state = table.world.link.state_of(sounding, scale)
            self._marks = self._marks[count:]
            self._settle(Departures(time_s, state, share, scale))
