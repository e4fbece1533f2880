"""Large-scale propagation by 3GPP TR 38.811: line of sight, shadowing, clutter and K-factor."""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from netsim.radio.budget import linear

#: The carriers for which each set of tables is used.
BANDS_HZ = {"S": (1.5e9, 4e9), "Ka": (17e9, 40e9)}

#: Zenith loss to gases in the reference atmosphere, by ITU-R P.676.
_GAS_CARRIERS_HZ = (2e9, 20e9, 28e9, 30e9, 38e9)
_GAS_ZENITH_DB = (0.034, 0.244, 0.235, 0.229, 0.332)
#: Tropospheric scintillation in Ka band, at 10, 20, ... 90 degrees.
_SCINTILLATION_DB = np.array([1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12])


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
    """Loss to gases (eq. 6.6-8) and scintillation. A HAPS link stays below the ionosphere."""
    zenith_db = np.interp(carrier_hz, _GAS_CARRIERS_HZ, _GAS_ZENITH_DB)
    gas_db = zenith_db / np.sin(np.radians(np.maximum(elevation_deg, 5)))
    return gas_db + (_SCINTILLATION_DB[_nearest_row(elevation_deg)] if band == "Ka" else 0)


def draw(
    elevation_deg: np.ndarray,
    environment: str,
    band: str,
    carrier_hz: float,
    rng: np.random.Generator,
) -> Propagation:
    """Draw the surroundings of users who stay where they are."""
    rows = _table(environment, band)[_nearest_row(elevation_deg)]
    p_los, sigma_los_db, sigma_nlos_db, clutter_db, k_mean_db, k_sigma_db = rows.T
    clear = rng.random(elevation_deg.size) < p_los
    shadow, k_spread = rng.standard_normal((2, elevation_deg.size))
    obstacles_db = np.where(clear, sigma_los_db * shadow, sigma_nlos_db * shadow + clutter_db)
    return Propagation(
        line_of_sight=clear,
        excess_loss_db=obstacles_db + atmosphere_db(elevation_deg, carrier_hz, band),
        k_factor=np.where(clear, linear(k_mean_db + k_sigma_db * k_spread), 0.0),
    )
