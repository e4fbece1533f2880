"""Traffic volume and burstiness, as the HAPS estimates them from received packets."""

import numpy as np

#: Slack, in bins, that keeps a time such as 0.3 s in bin 3 of 0.1 s despite binary rounding.
SLACK = 1e-9


def bin_of(times_s: np.ndarray, bin_s: float) -> np.ndarray:
    """The number of the bin that holds each time."""
    return np.floor(times_s / bin_s + SLACK).astype(np.int64)


def whole_bins(span_s: float, bin_s: float) -> int:
    """How many whole bins fit in a span that starts at 0."""
    return int(span_s / bin_s + SLACK)


def burstiness(total: np.ndarray, total_of_squares: np.ndarray, bins: int) -> np.ndarray:
    """The paper's B, from each source's sum and sum of squares of its counts in `bins` bins.

    B = max(0, (S^2 - mean) / mean^2), with S^2 the unbiased sample variance. Subtracting the mean
    removes the Poisson noise, which would make every quiet source look bursty. The paper's V is
    `total` itself. B is NaN for a silent source, and with fewer than two bins.
    """
    if bins < 2:
        return np.full(np.shape(total), np.nan)
    mean = np.where(total > 0, total / bins, np.nan)
    variance = (total_of_squares - total * mean) / (bins - 1)
    # Rounding must not leave a trace above 0, which normalising would blow up to a score of 1.
    return np.where(variance - mean > 1e-12 * mean, variance - mean, 0.0) / mean**2
