"""Fixes as a file gives them, before they are checked, sorted and projected."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from netsim.traces.log import Log
from netsim.traces.settings import option


@dataclass(frozen=True)
class Fixes:
    """An entry for each fix. What is missing is NaN."""

    names: list[str]
    times_s: np.ndarray
    x: np.ndarray
    y: np.ndarray
    altitude_m: np.ndarray
    degrees: bool
    """Whether x and y are longitude and latitude, and not metres."""

    @classmethod
    def of(cls, rows: list[tuple[str, float, float, float, float]], degrees: bool) -> Self:
        times_s, x, y, altitude_m = np.array([row[1:] for row in rows], float).reshape(-1, 4).T
        return cls([row[0] for row in rows], times_s, x, y, altitude_m, degrees)


def unstated_unit(x: np.ndarray, y: np.ndarray, log: Log) -> str:
    """Places without a unit are metres, unless they could be degrees."""
    if len(x) and np.mean((abs(x) <= 360) & (abs(y) <= 180)) > 0.9:
        raise log.error(
            "x and y have no unit, and may be longitude and latitude. "
            f"Set {option('position_unit')} to one of: m, km, deg"
        )
    return "m"
