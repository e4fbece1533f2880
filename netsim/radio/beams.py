"""Beam layouts on the UV plane (TR 38.821), and the gain of a beam in a direction.

A direction is a unit vector (east, north, down) at the platform, along an array's last axis. Its
first two parts are u and v.
"""

import math

import numpy as np
import scipy

from netsim.radio.budget import aperture_gain_db, decibels
from netsim.radio.geometry import EARTH_RADIUS_M, LIGHT_SPEED_M_S

#: The argument at which the aperture's pattern is 3 dB down.
_HALF_POWER = 1.61374
_ELEMENT_DBI = 8.0


def _axial(rings: int) -> np.ndarray:
    """The (q, r) of each hexagon, inner rings first."""
    span = range(-rings, rings + 1)
    cells = sorted((max(abs(q), abs(r), abs(q + r)), q, r) for q in span for r in span)
    return np.array([(q, r) for ring, q, r in cells if ring <= rings])


def rings_of(beams: int) -> int:
    """0, 1 and 2 rings hold 1, 7 and 19 beams."""
    return math.isqrt(beams // 3)


def hex_centres(rings: int) -> np.ndarray:
    """The centre of each beam, inner rings first, with neighbours 1 apart."""
    q, r = _axial(rings).T
    return np.column_stack([q + r / 2, r * math.sqrt(3) / 2])


def colours(rings: int, reuse: int) -> np.ndarray:
    """The part of the band that each beam uses. With `reuse` 3 no neighbours share one."""
    q, r = _axial(rings).T
    return (q - r) % reuse


def covering_spacing(rings: int, radius: float) -> float:
    """The least spacing at which the hexagons cover a disc."""
    nearest_gap = math.hypot(1.5 * rings + 0.5, 0 if rings % 2 else math.sqrt(3) / 2)
    return math.sqrt(3) * radius / nearest_gap


def direction(east_m: np.ndarray, north_m: np.ndarray, altitude_m: np.ndarray) -> np.ndarray:
    """The direction to a place that lies so far along the ground from the nadir."""
    angle = np.hypot(east_m, north_m) / EARTH_RADIUS_M
    chord = np.sinc(angle / np.pi)
    down_m = altitude_m + 2 * EARTH_RADIUS_M * np.sin(angle / 2) ** 2
    sight = np.stack([east_m * chord, north_m * chord, down_m], axis=-1)
    return sight / np.linalg.norm(sight, axis=-1, keepdims=True)


def ground_of(uv: np.ndarray, altitude_m: float) -> np.ndarray:
    """Where each (u, v) meets the ground, east and north of the nadir; NaN if it misses it."""
    sine = np.linalg.norm(uv, axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        angle = np.arcsin(sine * (1 + altitude_m / EARTH_RADIUS_M)) - np.arcsin(sine)
    return uv / np.maximum(sine, 1e-300) * angle * EARTH_RADIUS_M


def aperture_radius_m(spacing: float, carrier_hz: float) -> float:
    """The aperture whose beam is 3 dB down at the corners of a hexagon on the nadir."""
    return _HALF_POWER * LIGHT_SPEED_M_S / carrier_hz / (2 * math.pi * spacing / math.sqrt(3))


def array_size(spacing: float) -> int:
    """The side of the half-wavelength array that comes nearest to that."""
    return max(1, round(0.886 * math.sqrt(3) / spacing))


def aperture_peak_dbi(radius_m: float, carrier_hz: float) -> float:
    """The most that an aperture gives: (2 pi a / wavelength)^2, and 3 however small it is."""
    return 10 * math.log10(max((2 * math.pi * radius_m * carrier_hz / LIGHT_SPEED_M_S) ** 2, 3))


def array_peak_dbi(size: int) -> float:
    """The most that a square panel gives, with the elements of TR 38.901, Table 7.3-1."""
    return _ELEMENT_DBI + 20 * math.log10(size)


def aperture_pattern_db(
    towards: np.ndarray, axis: np.ndarray, radius_m: float, carrier_hz: float
) -> np.ndarray:
    """Gain against the peak of an aperture that faces along `axis`. Behind it, that at 90 deg."""
    cosine = sum(towards[..., part] * axis[..., part] for part in range(3))
    return aperture_gain_db(np.degrees(np.arccos(np.clip(cosine, 0, 1))), radius_m, carrier_hz)


def array_pattern_db(
    towards: np.ndarray,
    axis: np.ndarray,
    size: int,
    *,
    widths_deg: tuple[float, float] = (65.0, 65.0),
    front_to_back_db: float = 30.0,
    side_lobe_db: float = 30.0,
) -> np.ndarray:
    """Gain of a square panel that faces down and is steered to `axis` (ITU-R M.2101).

    Its elements are half a wavelength apart. The gain is against the peak of the unsteered beam,
    which is that of an element plus 20 log(size).
    """
    azimuth_deg = np.degrees(np.arctan2(towards[..., 0], towards[..., 2]))
    tilt_deg = np.degrees(np.arcsin(np.clip(towards[..., 1], -1, 1)))
    across_db = 12 * (azimuth_deg / widths_deg[0]) ** 2
    along_db = np.minimum(12 * (tilt_deg / widths_deg[1]) ** 2, side_lobe_db)
    factor = scipy.special.diric(np.pi * (towards[..., :2] - axis[..., :2]), size).prod(axis=-1)
    return decibels(factor**2 + 1e-30) - np.minimum(across_db + along_db, front_to_back_db)
