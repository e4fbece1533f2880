"""The paper's four attributes of a user, each within [0, 1]."""

from typing import Literal

import numpy as np
import scipy

Normalisation = Literal["minmax", "rank"]

ATTRIBUTES = ("traffic", "channel", "compute", "learning")
#: Where the learning score starts.
FIRST_LEARNING_SCORE = 0.5
#: Values count as equal within this share of their size, or within this much of 0.
_ROUNDING, _NEAR_ZERO = 1e-10, 1e-13


def normalise(values: np.ndarray, how: Normalisation) -> np.ndarray:
    """Spread values over [0, 1]. Values with no spread but for rounding are all 0.5."""
    values = _without_rounding(values)
    if not values.size or values.min() == values.max():
        return np.full(values.size, 0.5)
    if how == "rank":
        return (scipy.stats.rankdata(values) - 1) / (values.size - 1)
    return (values - values.min()) / np.ptp(values)


def _without_rounding(values: np.ndarray) -> np.ndarray:
    """Give values that differ only by rounding the least of them."""
    distinct, place = np.unique(values.astype(float), return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _ROUNDING * np.abs(distinct) + _NEAR_ZERO
    return distinct[np.maximum.accumulate(np.arange(distinct.size) * is_new)][place]


def traffic_score(
    volume: np.ndarray, burstiness: np.ndarray, volume_weight: float, how: Normalisation
) -> np.ndarray:
    """t = beta_V V + beta_B (1 - B), both normalised. A silent user counts as the most bursty."""
    heard = ~np.isnan(burstiness)
    bursty = np.ones(volume.size)
    bursty[heard] = normalise(burstiness[heard], how)
    return volume_weight * normalise(volume, how) + (1 - volume_weight) * (1 - bursty)


def loss_reduction(before: float, after: float) -> float:
    """The paper's Delta, as a client reports it."""
    return min(max((before - after) / before, 0.0), 1.0) if before > 0 else 0.0


def next_learning_score(score: float, reduction: float, memory: float) -> float:
    """The moving average of Lemma 1; `memory` is its zeta."""
    return memory * score + (1 - memory) * reduction
