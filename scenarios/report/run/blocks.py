"""Stacked bars by round. A long run's rounds are pooled in blocks, so that each bar is visible."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scenarios.report import style

_MAX_BARS = 100


class Blocks:
    """Consecutive rounds, one to a block if there are few."""

    def __init__(self, rounds: int) -> None:
        self._size = math.ceil(rounds / _MAX_BARS)
        self._edges = np.append(np.arange(0, rounds, self._size), rounds) - 0.5
        self.note = f" A bar pools {self._size} rounds." if self._size > 1 else ""

    def sum(self, rounds: Any, values: Any = None) -> np.ndarray:
        """For each block, the sum of the values whose round is in it, or else their number."""
        return np.bincount(rounds // self._size, values, minlength=self._edges.size - 1)

    def per_round(self, rounds: Any, values: Any) -> np.ndarray:
        return self.sum(rounds, values) / np.diff(self._edges)

    def mean(self, rounds: Any, values: Any) -> np.ndarray:
        """For each block, the mean of the values whose round is in it, or 0 if there are none."""
        return self.sum(rounds, values) / np.maximum(self.sum(rounds), 1)

    def stack(self, axes: Axes, layers: list[tuple[np.ndarray, dict[str, Any]]]) -> None:
        """Draw the layers from the bottom up, each with its own keywords."""
        bottom = np.zeros(self._edges.size - 1)
        for heights, keywords in layers:
            axes.stairs(bottom + heights, self._edges, baseline=bottom, fill=True, **keywords)
            bottom = bottom + heights
        top = 1.05 * bottom.max() or 1
        axes.vlines(self._edges[1:-1], 0, top, "white", linewidth=min(20 / bottom.size, 2))
        axes.grid(False, axis="x")
        axes.set(xlabel="Round", xlim=self._edges[[0, -1]], ylim=(0, top))
        style.whole_ticks(axes.xaxis)
