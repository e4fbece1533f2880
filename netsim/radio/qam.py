"""Error rates of uncoded, Gray-labelled square QAM."""

import math
from functools import cache

import numpy as np
import scipy

#: Past this argument erfc is below 1e-19, which no packet is long enough to feel.
_NEGLIGIBLE = 6.5


@cache
def _erfc_weights(order: int) -> tuple[float, ...]:
    """The weight of erfc((2i + 1) x) for each i, from Cho and Yoon (2002)."""
    side = math.isqrt(order)
    bits = side.bit_length() - 1
    weights = [0.0] * (side - 1)
    for bit in range(bits):
        for i in range(side - side // 2 ** (bit + 1)):
            turns = i * 2**bit / side
            weights[i] += (-1) ** math.floor(turns) * (2**bit - math.floor(turns + 0.5))
    return tuple(weight / (bits * side) for weight in weights)


def bit_error_rate(snr: np.ndarray, order: int) -> np.ndarray:
    """The exact BER in white noise, at a linear SNR of Es/N0. Values under 1e-19 read as 0."""
    snr = np.asarray(snr)
    x = np.sqrt(snr.ravel() * (1.5 / (order - 1)))
    rate = np.zeros(x.size)
    # erfc is the dearest step of a packet's life, so each term visits only the SNRs it can change.
    active = (x < _NEGLIGIBLE).nonzero()[0]
    for i, weight in enumerate(_erfc_weights(order)):
        if not active.size:
            break
        x_active = x[active]
        rate[active] += weight * scipy.special.erfc((2 * i + 1) * x_active)
        active = active[(2 * i + 3) * x_active < _NEGLIGIBLE]
    return rate.reshape(snr.shape)


def packet_loss(bit_error_rate: np.ndarray, bits: np.ndarray | int) -> np.ndarray:
    """1 - (1 - BER)^L, without the rounding error of that form."""
    return -np.expm1(bits * np.log1p(-bit_error_rate))
