"""The link budget, in decibels."""

import math

import numpy as np
import scipy

from netsim.radio.geometry import LIGHT_SPEED_M_S

_BOLTZMANN_DBM_K_HZ = -198.6
_REFERENCE_K = 290.0


def linear(db: np.ndarray) -> np.ndarray:
    """A power ratio from its decibels."""
    return 10 ** (db / 10)


def decibels(ratio: np.ndarray) -> np.ndarray:
    """The decibels of a power ratio."""
    return 10 * np.log10(ratio)


def free_space_loss_db(distance_m: np.ndarray, carrier_hz: float) -> np.ndarray:
    """TR 38.811, eq. 6.6-2."""
    return 32.45 + 20 * math.log10(carrier_hz / 1e9) + 20 * np.log10(distance_m)


def g_over_t_db_k(gain_dbi: float, noise_figure_db: float, antenna_temp_k: float) -> float:
    """A receiver's figure of merit."""
    system_k = antenna_temp_k + _REFERENCE_K * (10 ** (noise_figure_db / 10) - 1)
    return gain_dbi - 10 * math.log10(system_k)


def snr_db(
    eirp_dbm: np.ndarray, g_over_t_db_k: float, loss_db: np.ndarray, bandwidth_hz: float
) -> np.ndarray:
    """The paper's p / (N0 b), with all gains and losses but the fading."""
    return eirp_dbm + g_over_t_db_k - loss_db - _BOLTZMANN_DBM_K_HZ - 10 * math.log10(bandwidth_hz)


def aperture_gain_db(off_axis_deg: np.ndarray, radius_m: float, carrier_hz: float) -> np.ndarray:
    """Gain of a circular aperture against its peak (TR 38.811, clause 6.4.1)."""
    wavenumber = 2 * np.pi * carrier_hz / LIGHT_SPEED_M_S
    u = np.maximum(wavenumber * radius_m * np.sin(np.radians(off_axis_deg)), 1e-9)
    return decibels(4 * (scipy.special.j1(u) / u) ** 2)
