"""Where a platform stands in a user's sky, on a round Earth."""

import math

import numpy as np

EARTH_RADIUS_M = 6_371_000.0
LIGHT_SPEED_M_S = 299_792_458.0


def elevation_deg(ground_m: np.ndarray, altitude_m: float) -> np.ndarray:
    """Elevation at a user `ground_m` along the ground from the nadir; negative past the horizon."""
    angle = ground_m / EARTH_RADIUS_M
    rise = np.cos(angle) - EARTH_RADIUS_M / (EARTH_RADIUS_M + altitude_m)
    return np.degrees(np.arctan2(rise, np.sin(angle)))


def slant_range_m(elevation_deg: np.ndarray, altitude_m: float) -> np.ndarray:
    """Distance to the platform (TR 38.811, eq. 6.6-3)."""
    rise = EARTH_RADIUS_M * np.sin(np.radians(elevation_deg))
    return np.sqrt(rise**2 + altitude_m**2 + 2 * altitude_m * EARTH_RADIUS_M) - rise


def off_nadir_deg(ground_m: np.ndarray, altitude_m: float) -> np.ndarray:
    """The angle at the platform between the nadir and the user."""
    return 90 - elevation_deg(ground_m, altitude_m) - np.degrees(ground_m / EARTH_RADIUS_M)


def horizon_m(altitude_m: float) -> float:
    """The ground distance at which the platform sets."""
    return EARTH_RADIUS_M * math.acos(EARTH_RADIUS_M / (EARTH_RADIUS_M + altitude_m))
