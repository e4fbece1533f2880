"""Means, their intervals, and tests of differences."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

#: The chance of a false finding that intervals and tests allow.
ALPHA = 0.05

_ROUNDING = 1e-9


def mean_interval(values: ArrayLike, family: int = 1) -> tuple[float, float, float]:
    """The mean, and the low and high end of its 95% interval by Student's t.

    A NaN is a value that does not exist, and is left out. One value gives no interval, and neither
    does an infinite one. A `family` of several intervals is widened so that all hold together 95%
    of the time (Bonferroni).
    """
    sample = _existing(values)
    if sample.size < 2 or not np.isfinite(sample).all():
        return sum(sample.tolist()) / sample.size if sample.size else math.nan, math.nan, math.nan
    mean = math.fsum(sample) / sample.size
    standard_error = sample.std(ddof=1) / math.sqrt(sample.size)
    half_width = float(stdtrit(sample.size - 1, 1 - ALPHA / family / 2) * standard_error)
    return mean, mean - half_width, mean + half_width


def p_value(differences: ArrayLike) -> float:
    """The two-sided paired t-test of a mean difference of 0. NaN where there is no interval.

    Differences that are all the same leave t undefined, and get the sign test's 2^(1 - n).
    """
    sample = _existing(differences)
    if sample.size < 2 or not np.isfinite(sample).all():
        return math.nan
    mean, spread = abs(sample.mean()), sample.std(ddof=1)
    if spread <= _ROUNDING * mean:
        return 2.0 ** (1 - sample.size) if mean else 1.0
    return float(2 * stdtr(sample.size - 1, -mean * math.sqrt(sample.size) / spread))


def holm(p_values: ArrayLike) -> np.ndarray:
    """Holm's step-down correction of one family of tests. A NaN is no test, and stays."""
    corrected = np.array(p_values, float)
    order = np.argsort(corrected)[: np.count_nonzero(~np.isnan(corrected))]
    scaled = corrected[order] * np.arange(order.size, 0, -1)
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected


def _existing(values: ArrayLike) -> np.ndarray:
    sample = np.asarray(values, float)
    return sample[~np.isnan(sample)]
