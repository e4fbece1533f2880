"""How the HAPS turns the updates that arrived into the next model."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from fl.training.records import Layout
from netsim.parts.state import Stateful
from netsim.settings import Settings


class ServerSettings(Settings):
    """The step that the HAPS takes along the mean change."""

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


class Average:
    """The mean of updates, weighted by their samples and summed in double precision.

    Of the trainable parameters it averages the changes, each discounted for staleness. Of the
    buffers it averages the values: a stale change could make a variance negative.
    """

    def __init__(self, layout: Layout) -> None:
        self._trainable = layout.trainable
        self._total = np.zeros(layout.size)
        self.samples = 0

    def add(self, base: np.ndarray, change: np.ndarray, samples: int, discount: float = 1) -> None:
        """Count a `change` that a client made to the weights `base`."""
        split = self._trainable
        self._total[:split] += (samples * discount) * change[:split]
        self._total[split:] += samples * (base[split:] + change[split:])
        self.samples += samples

    def change_and_buffers(self) -> list[np.ndarray]:
        return np.split(self._total / self.samples, [self._trainable])


class Server(Stateful):
    """The global model and its optimiser, which moves the trainable parameters only."""

    saved = ("weights", "steps", "velocity", "variance")

    def __init__(self, settings: ServerSettings, weights: np.ndarray) -> None:
        self._settings, self.weights = settings, weights
        self.steps = 0
        self.velocity: np.ndarray | float = 0.0
        self.variance: np.ndarray | float = 0.0

    def step(self, average: Average) -> None:
        """Make the next model, in a new array. With no updates, the model stays."""
        if not average.samples:
            return
        self.steps += 1
        change, buffers = average.change_and_buffers()
        move = {"fedavg": self._plain, "fedavgm": self._with_momentum, "fedadam": self._adam}
        parameters = self.weights[: change.size] + move[self._settings.optimiser](change)
        self.weights = np.append(parameters, buffers).astype(np.float32)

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
