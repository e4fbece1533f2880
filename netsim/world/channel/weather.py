"""Showers that come and go over parts of the footprint."""

import numpy as np
import scipy
from pydantic import Field

from netsim.radio.rain import slant_attenuation_db
from netsim.randomness import stream
from netsim.settings import Settings
from netsim.world.jumps import on_and_off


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
    """Rain cells within `reach_m` of the centre. A place is east + j north, in metres."""

    def __init__(
        self, settings: RainSettings, reach_m: float, carrier_hz: float, seed: int
    ) -> None:
        self._settings, self._carrier_hz = settings, carrier_hz
        area, turn = stream(seed, "rain cells").random((settings.cells, 2)).T
        centres = np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
        self._centres = scipy.spatial.KDTree(centres * (reach_m * np.sqrt(area))[:, None])
        self._wet = on_and_off(
            seed, "showers", settings.cells, settings.mean_wet_s, settings.mean_dry_s
        )

    def showers(
        self, places: np.ndarray, elevation_deg: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each place's nearest cell, and the loss in its showers at each of the elevations."""
        settings = self._settings
        distance_m, cell = self._centres.query(np.stack([places.real, places.imag], axis=-1))
        return cell, (distance_m <= settings.cell_radius_m)[..., None] * slant_attenuation_db(
            elevation_deg,
            carrier_ghz=self._carrier_hz / 1e9,
            rate_mm_h=settings.rate_mm_h,
            height_km=settings.height_m / 1e3,
            latitude_deg=settings.latitude_deg,
            exceeded_percent=settings.exceeded_percent,
            tilt_deg=settings.tilt_deg,
        )

    def is_wet(self, cells: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """Whether it rains in each cell at the matching time."""
        return self._wet.at(cells, times_s) if times_s.size else np.zeros(times_s.shape, bool)
