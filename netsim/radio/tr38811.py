"""Large-scale propagation by 3GPP TR 38.811: line of sight, shadowing, clutter and K-factor."""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np
import scipy

from netsim.radio.atmosphere import gas_loss_db, scintillation_db
from netsim.radio.budget import linear

#: The carriers for which each set of tables is used.
BANDS_HZ = {"S": (1.5e9, 4e9), "Ka": (17e9, 40e9)}

#: The distances over which line of sight, and shadowing with and without it, correlate by 1 / e.
#: They are TR 38.901's, for masts on the ground.
_CORRELATION_M = {"rural": (60.0, 37.0, 120.0)}
_URBAN_CORRELATION_M = (50.0, 37.0, 50.0)
_WAVES = 96
_PLACES_AT_ONCE = 2**11


@dataclass(frozen=True)
class Propagation:
    """What the surroundings do to each link."""

    line_of_sight: np.ndarray
    excess_loss_db: np.ndarray
    """Everything beyond the free-space loss."""
    k_factor: np.ndarray
    """Linear."""


@cache
def _table(environment: str, band: str) -> np.ndarray:
    lines = resources.files("netsim.radio").joinpath("tr38811.csv").read_text().splitlines()
    rows = [line.split(",")[3:] for line in lines if line.startswith(f"{environment},{band},")]
    return np.array(rows, dtype=float)


def _nearest_row(elevation_deg: np.ndarray) -> np.ndarray:
    """Rows are 10 degrees apart, and a tie goes up."""
    return np.clip(np.floor(elevation_deg / 10 + 0.5), 1, 9).astype(int) - 1


def atmosphere_db(elevation_deg: np.ndarray, carrier_hz: float, band: str) -> np.ndarray:
    """Loss to gases, and in Ka band to scintillation. A HAPS link stays below the ionosphere."""
    gas_db = gas_loss_db(elevation_deg, carrier_hz / 1e9)
    return gas_db + (scintillation_db(elevation_deg, carrier_hz / 1e9) if band == "Ka" else 0)


def coarse_atmosphere_db(elevation_deg: np.ndarray, carrier_hz: float, band: str) -> np.ndarray:
    """The same from five carriers and the TR's table for 20 GHz. Stored runs replay with it."""
    carriers_hz, zenith_db = (2e9, 20e9, 28e9, 30e9, 38e9), (0.034, 0.244, 0.235, 0.229, 0.332)
    fade_db = np.array([1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12])
    sin = np.sin(np.radians(np.maximum(elevation_deg, 5)))
    gas_db = np.interp(carrier_hz, carriers_hz, zenith_db) / sin
    return gas_db + (fade_db[_nearest_row(elevation_deg)] if band == "Ka" else 0)


@dataclass(frozen=True)
class Surroundings:
    """One environment at one carrier. Without `blockage` every link has a line of sight."""

    environment: str
    band: str
    carrier_hz: float
    blockage: bool = True
    coarse: bool = False

    def of_draws(
        self, elevation_deg: np.ndarray, luck: np.ndarray, shadow: np.ndarray, k_spread: np.ndarray
    ) -> Propagation:
        """From a uniform and two normal numbers for each link."""
        return self._at(elevation_deg, self._is_clear(elevation_deg, luck), shadow, k_spread)

    def on_map(
        self, elevation_deg: np.ndarray, x_m: np.ndarray, y_m: np.ndarray, fields: "list[Field]"
    ) -> Propagation:
        """Draws that belong to places, from three fields (TR 38.901, clause 7.6.3)."""
        sight_m, clear_m, blocked_m = _CORRELATION_M.get(self.environment, _URBAN_CORRELATION_M)
        luck = scipy.special.ndtr(fields[0].at(x_m / sight_m, y_m / sight_m))
        clear = self._is_clear(elevation_deg, luck)
        scale_m = np.where(clear, clear_m, blocked_m)
        normals = (field.at(x_m / scale_m, y_m / scale_m) for field in fields[1:])
        return self._at(elevation_deg, clear, *normals)

    def _rows(self, elevation_deg: np.ndarray) -> np.ndarray:
        return _table(self.environment, self.band)[_nearest_row(elevation_deg)].T

    def _is_clear(self, elevation_deg: np.ndarray, luck: np.ndarray) -> np.ndarray:
        return (luck < self._rows(elevation_deg)[0]) | (not self.blockage)

    def _at(
        self, elevation_deg: np.ndarray, clear: np.ndarray, shadow: np.ndarray, k_spread: np.ndarray
    ) -> Propagation:
        _, sigma_los_db, sigma_nlos_db, clutter_db, k_db, k_sigma_db = self._rows(elevation_deg)
        obstacles_db = np.where(clear, sigma_los_db * shadow, sigma_nlos_db * shadow + clutter_db)
        air_db = coarse_atmosphere_db if self.coarse else atmosphere_db
        return Propagation(
            line_of_sight=clear,
            excess_loss_db=obstacles_db + air_db(elevation_deg, self.carrier_hz, self.band),
            k_factor=np.where(clear, linear(k_db + k_sigma_db * k_spread), 0.0),
        )


class Field:
    """A unit Gaussian at every place of a plane, with correlation exp(-distance).

    It is a sum of plane waves, whose wavenumbers are even quantiles of that correlation's spectrum.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        wave = np.arange(_WAVES)
        wavenumber = np.sqrt((_WAVES / (wave + 0.5)) ** 2 - 1)
        heading = np.pi * (rng.random() + wave * (5**0.5 - 1) / 2)
        phase = 2 * np.pi * rng.random(_WAVES)
        waves = [wavenumber * np.cos(heading), wavenumber * np.sin(heading), phase]
        self._east, self._north, self._phase = np.array(waves, np.float32)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The value at each of a list of places."""
        x, y, total = x.astype(np.float32)[:, None], y.astype(np.float32)[:, None], np.empty(x.size)
        for start in range(0, x.size, _PLACES_AT_ONCE):
            some = slice(start, start + _PLACES_AT_ONCE)
            total[some] = np.cos(x[some] * self._east + y[some] * self._north + self._phase).sum(1)
        return total * (2 / _WAVES) ** 0.5
