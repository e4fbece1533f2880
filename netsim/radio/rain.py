"""Rain attenuation by ITU-R P.838-3 and P.618-13. Lengths are in km, as they are there."""

import math

import numpy as np

# P.838-3, Tables 1 to 4: the rows a, b, c of the Gaussian terms, then the line's slope and offset.
_Fit = tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...], float, float]
_LOG_K_HORIZONTAL: _Fit = (
    (-5.33980, -0.35351, -0.23789, -0.94158),
    (-0.10008, 1.26970, 0.86036, 0.64552),
    (1.13098, 0.45400, 0.15354, 0.16817),
    -0.18961,
    0.71147,
)
_LOG_K_VERTICAL: _Fit = (
    (-3.80595, -3.44965, -0.39902, 0.50167),
    (0.56934, -0.22911, 0.73042, 1.07319),
    (0.81061, 0.51059, 0.11899, 0.27195),
    -0.16398,
    0.63297,
)
_ALPHA_HORIZONTAL: _Fit = (
    (-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
    (1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
    (-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
    0.67849,
    -1.95537,
)
_ALPHA_VERTICAL: _Fit = (
    (-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    (2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
    (-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
    -0.053739,
    0.83433,
)


def _evaluate(fit: _Fit, carrier_ghz: float) -> float:
    heights, centres, widths, slope, offset = fit
    x = math.log10(carrier_ghz)
    bells = np.exp(-(((x - np.array(centres)) / widths) ** 2))
    return float(bells @ heights) + slope * x + offset


def specific_attenuation_db_km(
    rate_mm_h: float, carrier_ghz: float, elevation_deg: np.ndarray, tilt_deg: float
) -> np.ndarray:
    """k R^alpha (P.838). The polarisation's tilt is 0 for horizontal and 45 for circular."""
    lean = np.cos(np.radians(elevation_deg)) ** 2 * math.cos(math.radians(2 * tilt_deg))
    horizontal = 10 ** _evaluate(_LOG_K_HORIZONTAL, carrier_ghz) * (1 + lean) / 2
    vertical = 10 ** _evaluate(_LOG_K_VERTICAL, carrier_ghz) * (1 - lean) / 2
    k = horizontal + vertical
    alpha = (
        horizontal * _evaluate(_ALPHA_HORIZONTAL, carrier_ghz)
        + vertical * _evaluate(_ALPHA_VERTICAL, carrier_ghz)
    ) / k
    return k * rate_mm_h**alpha


def slant_attenuation_db(
    elevation_deg: np.ndarray,
    *,
    carrier_ghz: float,
    rate_mm_h: float,
    height_km: float,
    latitude_deg: float,
    exceeded_percent: float,
    tilt_deg: float,
) -> np.ndarray:
    """The attenuation exceeded for `exceeded_percent` of a year (P.618), from 5 degrees up.

    `rate_mm_h` is the rain rate exceeded for 0.01% of the year, and `height_km` the height of the
    rain above the user.
    """
    elevation_deg = np.maximum(elevation_deg, 5.0)
    sin, cos = np.sin(np.radians(elevation_deg)), np.cos(np.radians(elevation_deg))
    gamma = specific_attenuation_db_km(rate_mm_h, carrier_ghz, elevation_deg, tilt_deg)

    ground_km = height_km * cos / sin
    reduction = 1 / (
        1 + 0.78 * np.sqrt(ground_km * gamma / carrier_ghz) - 0.38 * (1 - np.exp(-2 * ground_km))
    )
    path_km = height_km / sin * np.minimum(reduction, 1)
    tropics = max(0.0, 36 - abs(latitude_deg))
    growth = 31 * (1 - np.exp(-elevation_deg / (1 + tropics))) * np.sqrt(path_km * gamma)
    worst_db = gamma * path_km / (1 + np.sqrt(sin) * (growth / carrier_ghz**2 - 0.45))

    p = exceeded_percent
    beta = 0.005 * tropics + np.where(elevation_deg <= 25, 1.8 - 4.25 * sin, 0)
    beta = beta * (p < 1 and tropics > 0)
    exponent = 0.655 + 0.033 * math.log(p) - 0.045 * np.log(worst_db) - beta * (1 - p) * sin
    return worst_db * (p / 0.01) ** -exponent
