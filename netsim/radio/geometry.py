"""Where a platform stands in a user's sky, on a round Earth."""

import math

import numpy as np

EARTH_RADIUS_M = 6_371_000.0
LIGHT_SPEED_M_S = 299_792_458.0


def elevation_deg(ground_m: np.ndarray, altitude_m: np.ndarray | float) -> np.ndarray:
    """Elevation at a user `ground_m` along the ground from the nadir; negative past the horizon."""
    angle = ground_m / EARTH_RADIUS_M
    rise = np.cos(angle) - EARTH_RADIUS_M / (EARTH_RADIUS_M + altitude_m)
    return np.degrees(np.arctan2(rise, np.sin(angle)))


def slant_range_m(elevation_deg: np.ndarray, altitude_m: np.ndarray | float) -> np.ndarray:
    """Distance to the platform (TR 38.811, eq. 6.6-3)."""
    rise = EARTH_RADIUS_M * np.sin(np.radians(elevation_deg))
    return np.sqrt(rise**2 + altitude_m**2 + 2 * altitude_m * EARTH_RADIUS_M) - rise


def off_nadir_deg(ground_m: np.ndarray, altitude_m: np.ndarray | float) -> np.ndarray:
    """The angle at the platform between the nadir and the user."""
    return 90 - elevation_deg(ground_m, altitude_m) - np.degrees(ground_m / EARTH_RADIUS_M)


def horizon_m(altitude_m: float) -> float:
    """The ground distance at which the platform sets."""
    return EARTH_RADIUS_M * math.acos(EARTH_RADIUS_M / (EARTH_RADIUS_M + altitude_m))


def recentred(
    x_m: np.ndarray, y_m: np.ndarray, centre_x_m: np.ndarray, centre_y_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Places on an azimuthal equidistant map, on the same kind of map about another centre.

    Their distance from that centre is then the one along a great circle.
    """
    if not (np.any(centre_x_m) or np.any(centre_y_m)):
        return x_m - centre_x_m, y_m - centre_y_m
    (x, y, z), (cx, cy, cz) = _on_sphere(x_m, y_m), _on_sphere(centre_x_m, centre_y_m)
    along = cx * x + cy * y
    turn = along / (1 + cz) + z
    east, north = x - cx * turn, y - cy * turn
    angle = np.arctan2(np.hypot(east, north), along + cz * z)
    scale_m = EARTH_RADIUS_M / np.sinc(angle / np.pi)
    return east * scale_m, north * scale_m


def _on_sphere(x_m: np.ndarray, y_m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    angle = np.hypot(x_m, y_m) / EARTH_RADIUS_M
    scale = np.sinc(angle / np.pi) / EARTH_RADIUS_M
    return x_m * scale, y_m * scale, np.cos(angle)
