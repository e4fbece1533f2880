"""Showers that come and go over parts of the footprint."""

import numpy as np
import scipy
from pydantic import Field

from netsim.radio.rain import slant_attenuation_db
from netsim.randomness import stream
from netsim.settings import Settings
from netsim.world.jumps import on_and_off
from netsim.world.population import Population


class RainSettings(Settings):
    """Rain cells. Every user in a cell is rained on at the same moments."""

    cells: int = Field(0, ge=0, le=1000)
    """Number of rain cells, placed uniformly over the footprint. 0 is a dry sky."""
    cell_radius_m: float = Field(15e3, gt=0)
    """Radius of a cell."""
    mean_wet_s: float = Field(600.0, ge=0.1)
    """Mean length of a shower."""
    mean_dry_s: float = Field(1200.0, ge=0.1)
    """Mean time between a cell's showers."""
    rate_mm_h: float = Field(31.6, ge=0.01, le=300)
    """The climate: the rain rate exceeded for 0.01% of a year. The defaults are Ottawa's."""
    height_m: float = Field(3500.0, ge=1, le=10e3)
    """Height of the rain above the users."""
    latitude_deg: float = Field(45.4, ge=-90, le=90)
    """Latitude of the footprint."""
    exceeded_percent: float = Field(0.1, ge=0.001, le=5)
    """How hard a shower is: its attenuation is exceeded for this percentage of a year."""
    tilt_deg: float = Field(45.0, ge=0, le=90)
    """Tilt of the polarisation: 0 is horizontal, 45 circular and 90 vertical."""


class Weather:
    """The rain attenuation of each user over time."""

    def __init__(
        self,
        settings: RainSettings,
        users: Population,
        elevation_deg: np.ndarray,
        carrier_hz: float,
        seed: int,
    ) -> None:
        self._cell, distance_m = _nearest_cells(settings.cells, users, seed)
        self._wet = on_and_off(
            seed, "showers", settings.cells, settings.mean_wet_s, settings.mean_dry_s
        )
        self._shower_db = (distance_m <= settings.cell_radius_m) * slant_attenuation_db(
            elevation_deg,
            carrier_ghz=carrier_hz / 1e9,
            rate_mm_h=settings.rate_mm_h,
            height_km=settings.height_m / 1e3,
            latitude_deg=settings.latitude_deg,
            exceeded_percent=settings.exceeded_percent,
            tilt_deg=settings.tilt_deg,
        )

    def attenuation_db(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The loss to rain of each user at the matching time."""
        return self._wet.at(self._cell[users], times_s) * self._shower_db[users]


def _nearest_cells(cells: int, users: Population, seed: int) -> tuple[np.ndarray, np.ndarray]:
    area, turn = stream(seed, "rain cells").random((cells, 2)).T
    reach_m = np.hypot(users.x_m, users.y_m).max() * np.sqrt(area)
    centres = np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
    tree = scipy.spatial.KDTree(centres * reach_m[:, None])
    distance_m, cell = tree.query(np.column_stack([users.x_m, users.y_m]))
    return cell, distance_m
