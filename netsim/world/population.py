"""The users: where they stand, what they compute with and how they use the network."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from netsim.errors import InputError
from netsim.randomness import stream
from netsim.settings import Settings
from netsim.traces.notes import reported
from netsim.traces.records import UserTable
from netsim.traces.settings import TraceFile


class UserSettings(Settings):
    """Who lives under the HAPS."""

    count: int = Field(200, ge=1, le=1_000_000)
    """Number of users, K."""
    radius_m: float = Field(50e3, ge=0)
    """Users are spread uniformly over a disc of this radius."""
    tx_power_dbm: float = Field(23.0, ge=-60, le=80)
    """Transmit power."""
    cpu_min_hz: float = Field(0.3e9, ge=1e3, le=1e15)
    """Slowest CPU. Speeds are uniform between the two ends."""
    cpu_max_hz: float = Field(3e9, ge=1e3, le=1e15)
    """Fastest CPU."""
    intensity_min: float = Field(0.02, ge=0, le=1)
    """Lowest intensity I, the mean share of a link that background traffic takes. I is uniform."""
    intensity_max: float = Field(0.3, ge=0, le=1)
    """Highest intensity."""
    variability_min: float = Field(0.1, ge=0)
    """Lowest variability Q, the squared coefficient of variation of that share. Q is uniform."""
    variability_max: float = Field(2.0, ge=0)
    """Highest variability."""
    resource_correlation: float = Field(-0.5, ge=-1, le=1)
    """Rank correlation of a user's traffic uniformity with its nearness and with its CPU speed."""
    table: TraceFile | None = None
    """A table of users. Its columns replace the drawn ones."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        self.require_ordered("cpu_min_hz", "cpu_max_hz")
        self.require_ordered("intensity_min", "intensity_max")
        self.require_ordered("variability_min", "variability_max")
        if not _is_possible(np.array(self.intensity_max), np.array(self.variability_max)):
            raise ValueError(
                f"variability_max = {self.variability_max} is impossible with intensity_max = "
                f"{self.intensity_max}: a share with mean I has a variability below (1 - I) / I"
            )
        return self


def _is_possible(intensity: np.ndarray, variability: np.ndarray) -> np.ndarray:
    return (variability == 0) | (intensity * (1 + variability) < 1)


@dataclass(frozen=True)
class Population:
    """One value a user in each array. Positions are along the ground from the centre, at time 0."""

    x_m: np.ndarray
    y_m: np.ndarray
    tx_power_dbm: np.ndarray
    cpu_hz: np.ndarray
    intensity: np.ndarray
    variability: np.ndarray
    uniformity: np.ndarray
    """Standard normal; high for a high intensity and a low variability. The HAPS cannot see it."""
    placed: bool = False
    """Whether a table gave the positions."""
    centre: tuple[float, float] | None = None
    """The centre's latitude and longitude, if it gave them in degrees."""

    def __len__(self) -> int:
        return self.x_m.size


def draw_population(
    settings: UserSettings, seed: int, centre: tuple[float, float] | None = None
) -> Population:
    """Draw the users. A Gaussian copula ties traffic to resources and leaves marginals alone."""
    table = _read_table(settings, centre)
    given = table.columns
    busy, bursty, near, fast, bearing = stream(seed, "users").normal(size=(settings.count, 5)).T
    if "intensity" in given:
        busy = _normal_scores(given["intensity"])
    if "variability" in given:
        bursty = _normal_scores(given["variability"])
    uniformity = (busy - bursty) / math.sqrt(2)
    pearson = 2 * math.sin(math.pi * settings.resource_correlation / 6)
    near, fast = (pearson * uniformity + math.sqrt(1 - pearson**2) * own for own in (near, fast))

    ground_m = settings.radius_m * np.sqrt(_uniform(-near, 0, 1))
    angle = _uniform(bearing, 0, 2 * math.pi)
    drawn = {
        "x_m": ground_m * np.cos(angle),
        "y_m": ground_m * np.sin(angle),
        "tx_power_dbm": np.full(settings.count, settings.tx_power_dbm),
        "cpu_hz": _uniform(fast, settings.cpu_min_hz, settings.cpu_max_hz),
        "intensity": _uniform(busy, settings.intensity_min, settings.intensity_max),
        "variability": _uniform(bursty, settings.variability_min, settings.variability_max),
    }
    users = Population(
        **{**drawn, **given}, uniformity=uniformity, placed="x_m" in given, centre=table.centre
    )
    for user in np.flatnonzero(~_is_possible(users.intensity, users.variability))[:1]:
        raise InputError(
            f"users.table: user {user} has intensity {users.intensity[user]:g} and variability "
            f"{users.variability[user]:g}, but a variability must be below (1 - I) / I"
        )
    return users


def _read_table(settings: UserSettings, centre: tuple[float, float] | None) -> UserTable:
    if settings.table is None:
        return UserTable({}, settings.count)
    from netsim.traces.kinds.users import read_users

    table = reported(settings.table.about(centre), read_users)
    if table.count != settings.count:
        raise InputError(
            f"users.table lists {table.count} users, but users.count is {settings.count}; "
            f"set users.count = {table.count}"
        )
    return table


def _uniform(normal: np.ndarray, low: float, high: float) -> np.ndarray:
    return low + (high - low) * scipy.special.ndtr(normal)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    return scipy.special.ndtri(scipy.stats.rankdata(values) / (values.size + 1))
