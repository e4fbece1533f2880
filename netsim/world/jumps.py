"""Quantities that hold for an exponential time and are then drawn again: load, presence, rain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netsim.randomness import stream
from netsim.world import compiled

#: The world is drawn a period at a time. Its length is part of what a seed means.
PERIOD_S = 4.0
#: Enough for the look back of a measurement and the look ahead of an upload.
_PERIODS_KEPT = 5
#: So many look-ups are as quick in NumPy.
_FEW = 100

#: Gives a fresh value for each of the rows; the last axis of its result runs over them.
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Pieces:
    """The constant pieces of every row within one period, sorted by row and then by time."""

    row: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray
    value: np.ndarray
    key: np.ndarray
    """Row and start in one sorted number, for look-up."""
    last: np.ndarray
    """Each row's last piece."""

    def find(self, rows: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The piece that holds each (row, time)."""
        if times_s.size > _FEW and compiled.pays(3e-8 * times_s.size):
            from netsim.world.lookup_loops import find_pieces

            shape = np.broadcast(rows, times_s).shape
            pairs = compiled.flat_pairs(rows, times_s, shape)
            return find_pieces(*pairs, self.key, self.last).reshape(shape)
        return self.key.searchsorted(_key(rows, times_s), side="right") - 1


def _key(rows: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
    # Exactly `%`, which is far slower, since the period is a power of two.
    return rows * (2 * PERIOD_S) + (times_s - np.floor(times_s / PERIOD_S) * PERIOD_S)


class Jumps:
    """`count` independent, stationary, piecewise-constant processes.

    They are a pure function of the seed. Reading forward in time is cheap; reading far back draws
    them again from time 0.
    """

    def __init__(self, seed: int, purpose: str, count: int, holding_s: float, draw: Draw) -> None:
        self._seed, self._purpose = seed, purpose
        self._count, self._holding_s, self._draw = count, holding_s, draw
        self._kept: dict[int, Pieces] = {}

    def pieces(self, period: int) -> Pieces:
        """All that happens from `period * PERIOD_S` on, for one period."""
        if period not in self._kept:
            known = max((index for index in self._kept if index < period), default=-1)
            for index in range(known + 1, period + 1):
                self._kept[index] = self._draw_period(index, self._kept.get(index - 1))
                if len(self._kept) > _PERIODS_KEPT:
                    del self._kept[max(self._kept, key=lambda kept: abs(kept - index))]
        return self._kept[period]

    def at(self, rows: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The value of each row at the matching time."""
        first, last = int(times_s.min() // PERIOD_S), int(times_s.max() // PERIOD_S)
        pieces = self.pieces(first)
        values = pieces.value.take(pieces.find(rows, times_s), axis=-1)
        for period in range(first + 1, last + 1):
            pieces = self.pieces(period)
            later = pieces.value.take(pieces.find(rows, times_s), axis=-1)
            values = np.where(times_s >= period * PERIOD_S, later, values)
        return values

    def _draw_period(self, period: int, previous: Pieces | None) -> Pieces:
        rng = stream(self._seed, self._purpose, period)
        counts = 1 + rng.poisson(PERIOD_S / self._holding_s, self._count)
        row = np.repeat(np.arange(self._count), counts)
        last = np.cumsum(counts) - 1
        first = last - counts + 1

        offset_s = rng.random(row.size) * PERIOD_S
        offset_s[first] = 0
        key = np.sort(row * (2 * PERIOD_S) + offset_s)
        start_s = period * PERIOD_S + (key - row * (2 * PERIOD_S))
        end_s = np.append(start_s[1:], 0)
        end_s[last] = (period + 1) * PERIOD_S

        value = self._draw(rng, row)
        if previous is not None:
            value[..., first] = previous.value[..., previous.last]
        return Pieces(row, start_s, end_s, value, key, last)


def on_and_off(seed: int, purpose: str, count: int, mean_on_s: float, mean_off_s: float) -> Jumps:
    """Two-state Markov processes. Drawing the state anew at the sum of both rates gives one."""
    share_on = mean_on_s / (mean_on_s + mean_off_s)
    holding_s = 1 / (1 / mean_on_s + 1 / mean_off_s)
    return Jumps(seed, purpose, count, holding_s, lambda rng, row: rng.random(row.size) < share_on)
