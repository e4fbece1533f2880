"""What a round leaves behind. NaN stands for a value that does not exist."""

import math
from dataclasses import dataclass

import numpy as np

from fl.selection.policy import Choice, Feedback, Report, View
from netsim.records import Attempt


@dataclass(frozen=True)
class Contribution:
    """A client's attempt, and what training made of it if it arrived."""

    attempt: Attempt
    loss_before: float = math.nan
    loss_after: float = math.nan
    loss_reduction: float = math.nan
    rms_loss: float = math.nan

    def report(self) -> Report:
        """The part that a policy is told."""
        return Report(
            user=self.attempt.user,
            outcome=self.attempt.outcome,
            duration_s=self.attempt.end_s - self.attempt.start_s,
            loss_reduction=self.loss_reduction,
            loss_before=self.loss_before,
            rms_loss=self.rms_loss,
            epochs=self.attempt.epochs if self.attempt.delivered else None,
        )


@dataclass(frozen=True)
class Scores:
    """How good the global model is."""

    val_loss: float = math.nan
    test_loss: float = math.nan
    test_accuracy: float = math.nan
    test_rmse: float | None = None
    """For regression only, as are the next two."""
    test_mae: float | None = None
    test_r2: float | None = None
    budget_test_loss: float | None = None
    """With `training.evaluate_every`, as is the next. If this round spends the time budget and the
    one before had no test pass, that of the model which this one began with. Else NaN."""
    budget_accuracy: float | None = None
    class_accuracy: np.ndarray | None = None
    """On the test part; NaN for a class that has no sample there."""


@dataclass(frozen=True, kw_only=True)
class RoundRecord:
    """One round, from the selection to the new model's scores."""

    view: View
    """With the deadline that the round had, and None for each mechanism that is off."""
    choice: Choice
    selected: np.ndarray
    """The users of the choice who were sent to work."""
    probes: list[Attempt]
    contributions: list[Contribution]
    """Of the tasks that ended in this round, by the round they began in and then by user."""
    end_s: float
    scores: Scores
    feedback: Feedback
    backhaul_s: float | None = None
    """With several platforms, the part of the round that their merge took."""
