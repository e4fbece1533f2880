"""Compiled look-ups in the world's tables. Importing this loads Numba."""

from typing import Any

import numpy as np
from numpy import uint64

from netsim.radio.fading import TABLE_LENGTHS
from netsim.world.compiled import loop
from netsim.world.jumps import PERIOD_S
from netsim.world.steps import RING, STEPS_PER_S


@loop
def find_pieces(rows: np.ndarray, times_s: np.ndarray, key: np.ndarray, last: np.ndarray) -> Any:
    """`Pieces.find`, by a search among the row's own pieces."""
    found = np.empty(rows.size, np.int64)
    for i in range(rows.size):
        row, time_s = rows[i], times_s[i]
        if not 0 <= row < last.size:
            raise IndexError("there is no such user")
        sought = row * (2 * PERIOD_S) + (time_s - np.floor(time_s / PERIOD_S) * PERIOD_S)
        low, high = uint64(last[row - 1] + 1 if row else 0), uint64(last[row])
        while low < high:
            middle = (low + high + uint64(1)) >> uint64(1)
            low, high = (middle, high) if key[middle] <= sought else (low, middle - uint64(1))
        found[i] = low
    return found


@loop
def read_paths(users: np.ndarray, times_s: np.ndarray, rings: Any, fading: Any) -> Any:
    """Each pair's mean SNR and K-factor, and the gains and samples of its two scattered parts."""
    before, after, switch_s, k_factor, intercept_m, speed_m_s = rings
    samples_per_m, _, tables, offsets, gains = fading
    slow, fast = np.empty((2, users.size)), np.empty((2, 2, users.size), np.complex64)
    for i in range(users.size):
        user, time_s = uint64(users[i]), times_s[i]
        if user >= len(before):
            raise IndexError("there is no such user")
        step = uint64(np.int64(time_s * STEPS_PER_S + 1e-8)) % uint64(RING)
        # A table that never changes has a single step.
        at = step if before.shape[1] > 1 else uint64(0)
        slow[0, i] = before[user, at] if time_s < switch_s[user, at] else after[user, at]
        slow[1, i] = k_factor[user, step if k_factor.shape[1] > 1 else uint64(0)]
        at = step if speed_m_s.shape[1] > 1 else uint64(0)
        sample = np.int64((intercept_m[user, at] + speed_m_s[user, at] * time_s) * samples_per_m)
        fast[0, 0, i], fast[0, 1, i] = gains[0, user], gains[1, user]
        fast[1, 0, i] = tables[0][uint64(sample + offsets[0, user]) % uint64(TABLE_LENGTHS[0])]
        fast[1, 1, i] = tables[1][uint64(sample + offsets[1, user]) % uint64(TABLE_LENGTHS[1])]
    return slow, fast


@loop
def faded(users: np.ndarray, slow: Any, scattered: Any, direct: Any, is_k_fixed: bool) -> Any:
    """The SNR from what `read_paths` gave, with each gain and sample multiplied."""
    snr = np.empty(users.size)
    for i in range(users.size):
        real = direct[uint64(users[i])] + scattered[0, i].real + scattered[1, i].real
        imag = scattered[0, i].imag + scattered[1, i].imag
        if is_k_fixed:
            snr[i] = slow[0, i] * (real * real + imag * imag)
        else:
            ray = np.sqrt(slow[1, i]) + real
            snr[i] = slow[0, i] * ((ray * ray + imag * imag) / (slow[1, i] + 1))
    return snr
