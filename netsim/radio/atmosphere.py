"""Loss to gases by ITU-R P.676-12, and tropospheric scintillation by P.618-13."""

import math

import numpy as np

#: Zenith loss in dB by carrier in GHz: Annex 2 at sea level, with 7.5 g/m^3 of water vapour.
# fmt: off
_ZENITH_DB = {
    1: 0.030, 2: 0.034, 4: 0.037, 6: 0.040, 10: 0.050, 12: 0.059, 15: 0.080, 18: 0.136,
    20: 0.244, 21: 0.352, 22.235: 0.487, 23: 0.471, 24: 0.387, 26: 0.275, 28: 0.235, 30: 0.229,
    31: 0.232, 35: 0.273, 38: 0.332, 40: 0.388, 45: 0.646, 47: 0.855, 48: 1.009, 50: 1.545,
}
# fmt: on
#: Both methods hold from this elevation up, and are held there below it.
_LOWEST_DEG = 5.0


def gas_loss_db(elevation_deg: np.ndarray, carrier_ghz: float) -> np.ndarray:
    """Loss to oxygen and water vapour along the slant (TR 38.811, eq. 6.6-8)."""
    if carrier_ghz > max(_ZENITH_DB):
        raise ValueError(f"gas loss is known up to {max(_ZENITH_DB)} GHz, not {carrier_ghz:g}")
    between = np.exp(np.interp(carrier_ghz, list(_ZENITH_DB), np.log(list(_ZENITH_DB.values()))))
    return _ZENITH_DB.get(carrier_ghz, between) / _sine(elevation_deg)


def scintillation_db(
    elevation_deg: np.ndarray,
    carrier_ghz: float,
    *,
    exceeded_percent: float = 1.0,
    wet_refractivity: float = 36.75,
    diameter_m: float = 0.6,
    efficiency: float = 0.5,
) -> np.ndarray:
    """The fade exceeded for `exceeded_percent` of the time. The defaults are a dish in Ottawa."""
    sin = _sine(elevation_deg)
    path_m = 2000 / (np.sqrt(sin**2 + 2.35e-4) + sin)
    x = 1.22 * efficiency * diameter_m**2 * carrier_ghz / path_m
    averaging = 3.86 * (x**2 + 1) ** (11 / 12) * np.sin(11 / 6 * np.arctan2(1, x))
    averaging = np.sqrt(np.maximum(averaging - 7.08 * x ** (5 / 6), 0))
    sigma_db = (3.6e-3 + 1e-4 * wet_refractivity) * carrier_ghz ** (7 / 12) * averaging / sin**1.2
    log = math.log10(exceeded_percent)
    return (-0.061 * log**3 + 0.072 * log**2 - 1.71 * log + 3) * sigma_db


def _sine(elevation_deg: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(np.maximum(elevation_deg, _LOWEST_DEG)))
