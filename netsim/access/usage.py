"""The use of each beam's band over time: the rows of the table "band"."""

import math

import numpy as np

from netsim.radio.budget import decibels
from netsim.world.world import World

#: A row is the mean over this long, or over less at the edge of a round.
_BIN_S = 0.05


class Usage:
    """Takes note of values that hold until the next note, and averages them in bins."""

    def __init__(self, world: World, band_hz: float, start_s: float) -> None:
        self._cells, self._band_hz = world.cells, band_hz
        self._times_s, self._values = [start_s], [np.zeros((3, world.cells.count))]

    def note(
        self,
        time_s: float,
        senders: np.ndarray | float,
        used_hz: np.ndarray | float,
        inr: np.ndarray | float,
    ) -> None:
        """How each cell stands from now on. `inr` is its interference over its noise."""
        values = np.empty_like(self._values[0])
        values[0], values[1], values[2] = senders, used_hz, inr
        self._times_s.append(time_s)
        self._values.append(values)

    def rows(self, now_s: float) -> dict[str, np.ndarray]:
        """The bins since the last call, for the beams in which somebody sent."""
        times_s, values = np.array([*self._times_s, now_s]), np.array(self._values)
        self._times_s, self._values = [now_s], self._values[-1:]
        active = np.flatnonzero(values[:, 0].any(axis=1))
        from_s, to_s = times_s[[active[0], active[-1] + 1]] if active.size else (now_s, now_s)
        grid_s = np.arange(math.floor(from_s / _BIN_S), math.ceil(to_s / _BIN_S) + 1) * _BIN_S
        edges_s = np.unique(np.round(grid_s, 9).clip(times_s[0], now_s))

        cuts_s = np.union1d(times_s.clip(edges_s[0], edges_s[-1]), edges_s)
        held = values[times_s[1:-1].searchsorted(cuts_s[:-1], side="right")]
        sums = np.zeros((edges_s.size - 1, *values.shape[1:]))
        bins = edges_s.searchsorted(cuts_s[:-1], side="right") - 1
        np.add.at(sums, bins, held * np.diff(cuts_s)[:, None, None])
        means = sums / np.diff(edges_s)[:, None, None]
        row, cell = np.nonzero(means[:, 0])
        senders, used_hz, inr = means[row, :, cell].T
        is_full = np.isclose(used_hz, self._band_hz, rtol=1e-9)  # But for rounding.
        return {
            "start_s": edges_s[row],
            "end_s": edges_s[row + 1],
            "platform": self._cells.platform[cell],
            "beam": self._cells.beam[cell],
            "senders": senders,
            "used_hz": np.where(is_full, self._band_hz, used_hz),
            "band_hz": np.full(row.size, self._band_hz),
            "noise_rise_db": decibels(1 + inr),
        }
