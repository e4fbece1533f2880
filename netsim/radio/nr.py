"""5G NR modulation and coding: the 64-QAM table of TS 38.214, with 5G-LENA's error thresholds."""

import numpy as np
import scipy

# fmt: off
_BITS_PER_SYMBOL = np.repeat([2, 4, 6], [10, 7, 11])
_CODE_RATE_X1024 = np.array([
    120, 157, 193, 251, 308, 379, 449, 526, 602, 679, 340, 378, 434, 490,
    553, 616, 658, 438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910,
])
#: The SNR at which each of MCS 0 to 27 loses a tenth of its blocks.
THRESHOLD_DB = np.array([
    -0.9, -0.5, 0.3, 1.3, 2.0, 2.8, 3.5, 4.2, 4.9, 5.7, 6.4, 7.0, 7.8, 8.6,
    9.5, 10.4, 11.0, 11.8, 12.3, 13.2, 14.2, 15.1, 15.9, 16.9, 18.0, 18.8, 19.9, 20.7,
])
# fmt: on
#: Information bits a symbol, of MCS 0 to 27.
EFFICIENCY = _BITS_PER_SYMBOL * _CODE_RATE_X1024 / 1024

_TENTH_QUANTILE = -1.2815515655446004


def choose_mcs(estimate_db: np.ndarray) -> np.ndarray:
    """The highest MCS whose threshold the estimate meets, or MCS 0 if it meets none."""
    return np.maximum(THRESHOLD_DB.searchsorted(estimate_db, side="right") - 1, 0)


def block_error_rate(snr_db: np.ndarray, mcs: np.ndarray, waterfall_db: float) -> np.ndarray:
    """A Gaussian waterfall of width `waterfall_db` that passes 10% at the MCS's threshold."""
    return scipy.special.ndtr((THRESHOLD_DB[mcs] - snr_db) / waterfall_db + _TENTH_QUANTILE)
