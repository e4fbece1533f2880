"""What goes into and comes out of training.

Weights are always one flat float32 vector, in the order that `Layout` describes.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    """The weights that travel: the `trainable` parameters, then other state, `size` in all.

    The other state is frozen parameters and buffers, such as BatchNorm's running statistics.
    Integer buffers travel as floats and are rounded when they are loaded.
    """

    size: int
    trainable: int
    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The tensors in their order, by torch's names."""
    operations: int = 0
    """Multiplications in one sample's forward pass."""
    relative_cost: float = 1.0
    """The work of training on a sample, where that of `cnn` is 1."""

    @property
    def trainable_names(self) -> list[str]:
        return [name for name, place, _ in self._places if place.stop <= self.trainable]

    def named(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Views of `vector`, one for each tensor."""
        if len(vector) != self.size:
            raise ValueError(f"the model has {self.size} weights, not {len(vector)}")
        return {name: vector[place].reshape(shape) for name, place, shape in self._places}

    def flat(self, tensors: Mapping[str, Any]) -> np.ndarray:
        """The vector of those tensors."""
        if unknown := [name for name in tensors if name not in self.shapes]:
            raise ValueError(f"the model has no tensor {unknown[0]!r}")
        for name, shape in self.shapes.items():
            if name not in tensors:
                raise ValueError(f"the tensor {name!r} is missing")
            if (found := tuple(np.shape(tensors[name]))) != shape:
                raise ValueError(f"the tensor {name!r} has the shape {found}, not {shape}")
        return np.concatenate([np.ravel(tensors[name]) for name in self.shapes], dtype=np.float32)

    @cached_property
    def _places(self) -> list[tuple[str, slice, tuple[int, ...]]]:
        ends = accumulate(map(math.prod, self.shapes.values()))
        return [
            (name, slice(end - math.prod(shape), end), shape)
            for (name, shape), end in zip(self.shapes.items(), ends, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Job:
    """One client's local training, from `weights`, on `rows` of the training split."""

    user: int
    round: int
    rows: np.ndarray
    epochs: int
    weights: np.ndarray
    state: dict[str, Any] = field(default_factory=dict)
    """That of the user's last `Update` that counted."""
    broadcast: Mapping[str, np.ndarray] = field(default_factory=dict)
    """What the aggregator sent with the weights."""


class Trained(NamedTuple):
    """The part of an `Update` that local training makes."""

    weights: np.ndarray
    steps: int
    state: dict[str, Any]
    extra: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Update:
    """The result of a `Job`. If training diverged, its numbers are not finite."""

    weights: np.ndarray
    loss_before: float
    """Mean loss of the received model on the client's data."""
    loss_after: float
    """The same for the trained model, without the proximal term."""
    rms_loss: float
    """Root mean square of the received model's loss on each sample (Oort's utility)."""
    steps: int = 0
    """The batches that were drawn."""
    state: dict[str, Any] = field(default_factory=dict)
    """What the client keeps, as plain data."""
    extra: dict[str, np.ndarray] = field(default_factory=dict)
    """What the client sends besides its weights."""


class Rehearsal(NamedTuple):
    """What a trial of local training showed."""

    extra_bits: int
    doubts: list[str]

    def accept(self) -> int:
        """Warn in this process, where the user looks, and give the bits."""
        for doubt in self.doubts:
            log.warning("%s", doubt)
        return self.extra_bits


def bits_of(arrays: Mapping[str, np.ndarray]) -> int:
    """Their length on the air."""
    return sum(8 * array.nbytes for array in arrays.values())


@dataclass(frozen=True)
class Evaluation:
    """How good a model is on some samples."""

    loss: float
    """The mean of the scenario's loss."""
    accuracy: float
    """The share classified correctly. NaN for regression."""
    metrics: Mapping[str, float] = field(default_factory=dict)
    """For regression: `rmse`, `mae` and `r2`."""
    class_accuracy: tuple[float, ...] = ()
    """The share of each class, or NaN if it has no sample. Empty for regression."""
