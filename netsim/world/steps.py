"""Slow quantities of every user, held for a step at a time: places, path losses, serving cells."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from netsim.world.jumps import PERIOD_S

STEPS_PER_S = 10
STEP_S = 1 / STEPS_PER_S
STEPS = int(PERIOD_S * STEPS_PER_S)
#: Enough for the look back of a measurement and the look ahead of an upload.
PERIODS_KEPT = 5
RING = PERIODS_KEPT * STEPS
#: Of the earliest periods' tables, which are kept for good, since each run in a world reads them.
_FIRST_BYTES = 50_000_000

#: Arrays by name, each (steps, users) or (steps, users, columns).
Tables = dict[str, np.ndarray]
#: One value, or one for each entry of the arrays that it goes with.
Index = np.ndarray | int


def step_of(times_s: np.ndarray | float) -> np.ndarray:
    """The step that holds each time. Despite binary rounding, 0.3 s opens step 3."""
    return (np.asarray(times_s) * STEPS_PER_S + 1e-8).astype(np.int64)


def periods_of(times_s: np.ndarray) -> range:
    """From the period of the first time to that of the last; none if one is negative or NaN."""
    first_s, last_s = times_s.item(times_s.argmin()), times_s.item(times_s.argmax())
    if not 0 <= first_s <= last_s < math.inf:
        return range(0)
    first, last = (int(time_s * STEPS_PER_S + 1e-8) // STEPS for time_s in (first_s, last_s))
    return range(first, last + 1)


def starts_s(period: int, beyond: int = 0) -> np.ndarray:
    """When each step of a period starts, and so many steps after those."""
    return (period * STEPS + np.arange(STEPS + beyond)) / STEPS_PER_S


class _Locator:
    """Where pairs lie in a ring. One SNR asks three rings the same, so the last answer is kept."""

    def __init__(self) -> None:
        self._last: tuple[Any, Any] = None, None

    def __call__(self, users: Index, times_s: np.ndarray) -> tuple[int, int, np.ndarray]:
        """The first and the last period, and each pair's index."""
        users, times_s = np.asarray(users, np.int64), np.asarray(times_s, float)
        question = times_s.shape, users.shape, times_s.tobytes(), users.tobytes()
        asked, answer = self._last
        if question == asked:
            return answer
        step, first, last = step_of(times_s), 0, -1
        if step.size:  # On few values, `min` takes several times as long as `argmin`.
            first, last = step.item(step.argmin()) // STEPS, step.item(step.argmax()) // STEPS
        lap = first // PERIODS_KEPT
        index = step + (users - (lap if lap == last // PERIODS_KEPT else step // RING)) * RING
        self._last = question, (first, last, index)
        return first, last, index


_locate = _Locator()


class Still:
    """Tables of one step, which lasts for ever."""

    def __init__(self, tables: Tables) -> None:
        self._tables = {name: table[0] for name, table in tables.items()}

    def at(
        self, names: Sequence[str], users: Index, times_s: np.ndarray, column: Index | None = None
    ) -> list[np.ndarray]:
        """As `Steps.at`, but the results need not have the shape of the times."""
        if column is None:
            return [self._tables[name][users] for name in names]
        if isinstance(column, int):
            return [self._tables[name][:, column][users] for name in names]
        return [self._tables[name][users, column] for name in names]

    def rings(self, names: Sequence[str], periods: range) -> list[np.ndarray]:
        """As `Steps.rings`, with a single step."""
        return [self._tables[name][:, None] for name in names]


class Steps:
    """Tables that are drawn a period at a time, and can be read in any order.

    `draw(period, carry)` gives a period's tables and the carry for the next, and leaves its own
    carry unchanged. Old carries are kept ever more sparsely, so a look back costs about as much as
    the way back is long. If the first carry is None, periods do not depend on each other.
    """

    def __init__(self, draw: Callable[[int, Any], tuple[Tables, Any]], carry: Any = None) -> None:
        self._draw, self._carries = draw, {0: carry}
        self._ring: Tables = {}  # By user and then by step, which is how they are mostly read.
        self._in_ring = [-1] * PERIODS_KEPT
        self._first: dict[int, Tables] = {}

    def at(
        self, names: Sequence[str], users: Index, times_s: np.ndarray, column: Index | None = None
    ) -> list[np.ndarray]:
        """Each named table's value for the users, times and columns, which broadcast."""
        first, last, index = _locate(users, times_s)
        if last - first >= PERIODS_KEPT:
            is_early = step_of(times_s) // STEPS <= (first + last) // 2
            return self._in_two(names, users, times_s, column, is_early)
        rings = self.rings(names, range(first, last + 1) or [max(*self._in_ring, 0)])
        if column is not None:
            index = index * rings[0].shape[2] + column
        return [ring.take(index) for ring in rings]

    def rings(self, names: Sequence[str], periods: Sequence[int]) -> list[np.ndarray]:
        """Each named table as (users, step % RING), right in these few consecutive periods."""
        for period in periods:
            if self._in_ring[period % PERIODS_KEPT] != period:
                self._load(period)
        return [self._ring[name] for name in names]

    def _in_two(
        self,
        names: Sequence[str],
        users: Index,
        times_s: np.ndarray,
        column: Index | None,
        is_early: np.ndarray,
    ) -> list[np.ndarray]:
        users, times_s, columns, is_early = np.broadcast_arrays(
            users, times_s, 0 if column is None else column, is_early
        )
        halves = [
            self.at(names, users[half], times_s[half], None if column is None else columns[half])
            for half in (is_early, ~is_early)
        ]
        results = [np.empty(users.shape, early.dtype) for early in halves[0]]
        for result, early, late in zip(results, *halves, strict=True):
            result[is_early], result[~is_early] = early, late
        return results

    def _tables(self, period: int) -> Tables:
        if period in self._first:
            return self._first[period]
        is_free = self._carries[0] is None
        known = period if is_free else max(index for index in self._carries if index <= period)
        for index in range(known, period + 1):
            tables, carry = self._draw(index, self._carries.get(index))
            self._carries[index + 1] = carry
            self._carries = {
                kept: carry
                for kept, carry in self._carries.items()
                if not kept or abs(index - kept) < 4 * (kept & -kept)
            }
            if (index + 1) * sum(table.nbytes for table in tables.values()) <= _FIRST_BYTES:
                self._first[index] = tables
        return tables

    def _load(self, period: int) -> None:
        tables, slot = self._tables(period), period % PERIODS_KEPT
        for name, table in tables.items():
            if name not in self._ring:
                self._ring[name] = np.empty((table.shape[1], RING, *table.shape[2:]), table.dtype)
            self._ring[name][:, slot * STEPS : (slot + 1) * STEPS] = table.swapaxes(0, 1)
        self._in_ring[slot] = period
