"""The paper's policies: a weighted sum of the four attributes, and a rule that selects by it.

Farajzadeh, Yadav and Yanikomeroglu, "Tackling Non-IIDness in HAPS-Aided Federated Learning".
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from fl.selection.attributes import ATTRIBUTES
from fl.selection.policy import Choice, Feedback, Policy, View
from netsim.settings import Settings

#: The weights of traffic, channel, compute and learning in each policy that names its attributes.
FIXED_WEIGHTS = {
    "resource": (0.0, 0.5, 0.5, 0.0),
    "traffic": (1.0, 0.0, 0.0, 0.0),
    "channel": (0.0, 1.0, 0.0, 0.0),
    "compute": (0.0, 0.0, 1.0, 0.0),
}
#: A series that moves by less than this, as rounding alone can make it, did not vary.
_NO_SPREAD = 1e-12


class CompositeSettings(Settings):
    """How a composite score selects."""

    rule: Literal["top", "threshold", "feasible"] = "top"
    """The best M by score; all from `threshold` up; or the best M by traffic among the feasible."""
    threshold: float = Field(0.5, ge=0, le=1)
    """The least score that the `threshold` rule selects."""
    min_channel_score: float = Field(0.2, ge=0, le=1)
    """The `feasible` rule's r_min."""
    min_compute_score: float = Field(0.2, ge=0, le=1)
    """Its f_min."""
    min_learning_score: float = Field(0.0, ge=0, le=1)
    """Its m_min."""
    weight_window: int = Field(7, ge=2, le=100_000)
    """Rounds H from which `proposed` adapts its weights."""
    correlation: Literal["absolute", "signed"] = "absolute"
    """`signed` gives no weight to an attribute that goes with a smaller fall of the loss."""
    attributes: list[str] = Field(default_factory=lambda: list(ATTRIBUTES))
    """The attributes that `proposed` and `equal_weights` weigh. The others keep the weight 0."""

    def equal_weights(self) -> np.ndarray:
        """Of traffic, channel, compute and learning: equal over `attributes`, and else 0."""
        return np.isin(ATTRIBUTES, self.attributes) / len(self.attributes)

    @field_validator("attributes")
    @classmethod
    def _check_attributes(cls, names: list[str]) -> list[str]:
        known = [name for name in ATTRIBUTES if name in map(str.lower, names)]
        if not known or len(known) < len(names):
            raise ValueError(f"expected one or more of {', '.join(ATTRIBUTES)}, each at most once")
        return known


def _attributes(view: View) -> np.ndarray:
    return np.stack(
        [view.traffic_score, view.channel_score, view.compute_score, view.learning_score]
    )


class Composite(Policy):
    """Algorithm 1, with fixed weights."""

    def __init__(self, settings: CompositeSettings, weights: Sequence[float] | np.ndarray) -> None:
        self.settings, self.weights = settings, np.array(weights)

    def select(self, view: View) -> Choice:
        settings = self.settings
        scores = (self.weights[:, None] * _attributes(view)).sum(axis=0)
        if settings.rule == "threshold":
            users = view.ranked(np.where(scores >= settings.threshold, scores, np.nan))
        elif settings.rule == "feasible":
            feasible = (
                (view.channel_score >= settings.min_channel_score)
                & (view.compute_score >= settings.min_compute_score)
                & (view.learning_score >= settings.min_learning_score)
            )
            users = view.best(np.where(feasible, view.traffic_score, np.nan))
        else:
            users = view.best(scores)
        return Choice(users, scores, self.weights)


class Proposed(Composite):
    """Algorithm 1, with weights that follow each attribute's correlation with progress."""

    def __init__(self, settings: CompositeSettings) -> None:
        super().__init__(settings, settings.equal_weights())
        self.history = np.empty((0, 5))
        """A row a round: the four mean attributes x of the selected, then the loss drop y."""

    def learn(self, feedback: Feedback) -> None:
        if not (feedback.selected.size and np.isfinite(feedback.loss_drop)):
            return
        means = _attributes(feedback.view)[:, np.sort(feedback.selected)].mean(axis=1)
        window = self.settings.weight_window
        self.history = np.vstack([self.history, [*means, feedback.loss_drop]])[-window:]
        if len(self.history) < window:
            return
        drops = self.history[:, -1]
        merit = np.array([_correlation(series, drops) for series in self.history.T[:-1]])
        merit = np.abs(merit) if self.settings.correlation == "absolute" else np.maximum(merit, 0)
        merit *= self.settings.equal_weights() > 0
        if merit.any():
            self.weights = merit / merit.sum()


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if min(np.ptp(x), np.ptp(y)) > _NO_SPREAD else 0.0
