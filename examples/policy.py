"""A policy of your own: hapsfl run smoke --set selection.policy=examples/policy.py:Patient"""

import numpy as np

from hapsfl import Feedback, Policy, View


class Patient(Policy):
    """Takes the most uniform traffic, but rests a user for some rounds after it drops out."""

    def __init__(self, rest: int = 3) -> None:
        self.rest = rest  # From selection.options.rest.
        self.back_in_round: dict[int, int] = {}  # Attributes go into each checkpoint.

    def select(self, view: View) -> np.ndarray:
        scores = view.traffic_score.copy()
        scores[[user for user, back in self.back_in_round.items() if view.round < back]] -= 1
        return view.best(scores)

    def learn(self, feedback: Feedback) -> None:
        for report in feedback.reports:
            if not report.delivered:
                self.back_in_round[report.user] = feedback.view.round + 1 + self.rest
