"""Power-of-Choice (Cho, Wang and Joshi, AISTATS 2022)."""

import numpy as np
from pydantic import Field

from fl.selection.policy import Choice, Policy, View
from netsim.settings import Settings


class PowerOfChoiceSettings(Settings):
    """How widely Power-of-Choice asks."""

    candidate_ratio: float = Field(2.0, ge=1, le=1e6)
    """The number of candidates d, as a multiple of the cohort size M."""


class PowerOfChoice(Policy):
    """The pow-d rule of Cho, Wang and Joshi, as in Flower's `power_of_choice` baseline.

    It draws `candidate_ratio` x M candidates by data size, and takes the M on whose data the global
    model has the highest loss.

    The probe runs on the simulated clock, under a deadline of its own: a download, a forward pass
    at a third of an epoch's cost, and a 256-bit answer. A candidate that does not answer is not
    selected. The winners do not download again, and one that has gone offline is not asked.
    """

    needs_losses = True

    def __init__(self, settings: PowerOfChoiceSettings) -> None:
        self.settings = settings

    def candidates(self, view: View) -> np.ndarray:
        count = min(round(self.settings.candidate_ratio * view.count), view.users.size)
        sizes = view.samples[view.users]
        return view.rng.choice(view.users, count, replace=False, p=sizes / sizes.sum())

    def select(self, view: View) -> Choice:
        return Choice(view.best(view.probe_loss), view.probe_loss)
