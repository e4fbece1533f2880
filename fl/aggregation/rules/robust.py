"""The coordinate-wise median and trimmed mean (Yin et al., ICML 2018). Both ignore data sizes."""

from collections.abc import Sequence

import numpy as np

from fl.aggregation.records import Model, Update


class Median:
    """Each weight's middle value, or the mean of the middle two."""

    def aggregate(self, model: Model, updates: Sequence[Update]) -> Model:
        return {name: np.median([u.weights[name] for u in updates], axis=0) for name in model}


class TrimmedMean:
    """Each weight's mean without the share `trim` of its values, rounded down, at either end."""

    def __init__(self, trim: float = 0.2) -> None:
        if not 0 <= trim < 0.5:
            raise ValueError(f"trim should be at least 0 and below 0.5, not {trim}")
        self.trim = trim

    def aggregate(self, model: Model, updates: Sequence[Update]) -> Model:
        cut = int(self.trim * len(updates))
        kept = slice(cut, len(updates) - cut)
        return {
            name: np.sort([u.weights[name] for u in updates], axis=0)[kept].mean(0, dtype=float)
            for name in model
        }
