"""A reference that no real server could run."""

from collections.abc import Callable

import numpy as np

from fl.selection.policy import Choice, Policy, View

#: Tells which of the view's eligible users would arrive, if selected now.
Foresight = Callable[[View], list[int]]


class Oracle(Policy):
    """A reference that no real server could run.

    It simulates every eligible user's task in advance, and of those that would arrive takes the M
    with the least true Jensen-Shannon divergence. It is no upper bound, since it ignores the
    round's length. Its foresight gives each user the band to itself and a start at that moment, so
    it can be wrong on a shared band and in asynchronous rounds.
    """

    def __init__(self, js_divergence: np.ndarray, foresight: Foresight) -> None:
        self.js_divergence, self.foresight = js_divergence, foresight

    def select(self, view: View) -> Choice:
        arriving = self.foresight(view)
        scores = np.full(self.js_divergence.size, np.nan)
        scores[arriving] = 1 - self.js_divergence[arriving]
        return Choice(view.best(scores), scores)
