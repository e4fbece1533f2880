"""How the HAPS turns the updates that arrived into the next model."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from fl.aggregation.aggregator import AGGREGATORS, Aggregator
from fl.aggregation.records import Update
from fl.training.records import Layout
from netsim.parts import Named, Options
from netsim.parts.state import Stateful
from netsim.settings import Settings

_NAMES = Named(*AGGREGATORS, noun="built-in aggregator", fedavg="mean")


class ServerSettings(Settings):
    """How updates are combined, and the step that the HAPS takes towards the result."""

    aggregator: Annotated[str, _NAMES] = "mean"
    """`mean`, `median`, `trimmed_mean`, `fednova`, `mifa`, `scaffold`, or `file.py:Class`."""
    options: Options = Field(default_factory=dict)
    """Keyword arguments for its class."""
    merge: Annotated[str | None, _NAMES] = None
    """The aggregator of several platforms' models. Unset, `aggregator` if it can be, or `mean`."""
    merge_options: Options = Field(default_factory=dict)
    """Keyword arguments for its class."""
    optimiser: Literal["fedavg", "fedavgm", "fedadam"] = "fedavg"
    """A plain step, one with momentum, or Adam's."""
    learning_rate: float | None = Field(None, gt=0, le=1e6)
    """Its length eta. Unset, it is 1, or 0.01 for `fedadam`."""
    momentum: float = Field(0.9, ge=0, lt=1)
    """beta of `fedavgm`, and beta_1 of `fedadam`."""
    variance_decay: float = Field(0.99, ge=0, lt=1)
    """beta_2 of `fedadam`."""
    adaptivity: float = Field(1e-3, gt=0)
    """tau of `fedadam`."""


class Server(Stateful):
    """A model, its aggregator, and an optimiser that moves the trainable parameters only."""

    saved = ("weights", "steps", "velocity", "variance", "aggregator")

    def __init__(
        self, settings: ServerSettings, layout: Layout, weights: np.ndarray, aggregator: Aggregator
    ) -> None:
        self._settings, self._layout = settings, layout
        self.weights, self.aggregator = weights, aggregator
        self.steps = 0
        self.velocity: np.ndarray | float = 0.0
        self.variance: np.ndarray | float = 0.0

    def step(self, updates: Iterator[Update]) -> None:
        """Make the next model, in a new array. With no updates, the model stays."""
        wanted = self.aggregator.aggregate(self.weights, updates)
        if wanted is None:
            return
        self.steps += 1
        move = {"fedavg": self._plain, "fedavgm": self._with_momentum, "fedadam": self._adam}
        parameters = self.weights[: self._layout.trainable]
        change = wanted[: parameters.size] - parameters
        wanted[: parameters.size] = parameters + move[self._settings.optimiser](change)
        self.weights = wanted.astype(np.float32)

    def update(
        self, base: np.ndarray, change: np.ndarray, discount: float = 1, **fields: Any
    ) -> Update:
        """A `change` that was made to the weights `base`, as one to the current model.

        Buffers keep the values that they were given: a stale change could make a variance negative.
        """
        split, named = self._layout.trainable, self._layout.named
        whole, change, base = change, discount * change, base.view()
        if split < change.size:
            change[split:] = base[split:] + whole[split:] - self.weights[split:]
        base.flags.writeable = False
        weights = (self.weights + change).astype(np.float32)
        return Update(weights=named(weights), change=named(change), base=named(base), **fields)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore({"aggregator": {}} | state)  # Version 0.1.0 had only the mean.

    def _plain(self, change: np.ndarray) -> np.ndarray:
        return (self._settings.learning_rate or 1.0) * change

    def _with_momentum(self, change: np.ndarray) -> np.ndarray:
        self.velocity = velocity = self._settings.momentum * self.velocity + change
        return self._plain(velocity)

    def _adam(self, change: np.ndarray) -> np.ndarray:
        """Reddi et al. (ICLR 2021), with the bias correction that Flower applies."""
        first, second = self._settings.momentum, self._settings.variance_decay
        self.velocity = velocity = first * self.velocity + (1 - first) * change
        self.variance = second * self.variance + (1 - second) * change**2
        correction = math.sqrt(1 - second ** (self.steps + 1)) / (1 - first ** (self.steps + 1))
        rate = (self._settings.learning_rate or 0.01) * correction
        return rate * velocity / (np.sqrt(self.variance) + self._settings.adaptivity)
