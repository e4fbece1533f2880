"""Means and their intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

CONFIDENCE = 0.95


def mean_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The mean, and the low and high end of its 95% interval by Student's t.

    A NaN is a value that does not exist, and is left out. One value gives no interval, and neither
    does an infinite one.
    """
    sample = np.asarray(values, float)
    sample = sample[~np.isnan(sample)]
    if sample.size < 2 or not np.isfinite(sample).all():
        return sum(sample.tolist()) / sample.size if sample.size else math.nan, math.nan, math.nan
    mean = math.fsum(sample) / sample.size
    standard_error = sample.std(ddof=1) / math.sqrt(sample.size)
    half_width = float(stdtrit(sample.size - 1, (1 + CONFIDENCE) / 2) * standard_error)
    return mean, mean - half_width, mean + half_width
