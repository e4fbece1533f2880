"""What goes into and comes out of training.

Weights are always one flat float32 vector, in the order that `Layout` describes.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Layout:
    """A weight vector: the `trainable` parameters, then all other state, `size` in all.

    The other state is frozen parameters and buffers, such as BatchNorm's running statistics.
    Integer buffers travel as floats and are rounded when they are loaded.
    """

    size: int
    trainable: int


@dataclass(frozen=True, eq=False)
class Job:
    """One client's local training, from `weights`, on `rows` of the training split."""

    user: int
    round: int
    rows: np.ndarray
    epochs: int
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Update:
    """The result of a `Job`. If training diverged, its numbers are not finite."""

    weights: np.ndarray
    loss_before: float
    """Mean cross-entropy of the received model on the client's data."""
    loss_after: float
    """The same for the trained model, without the proximal term."""
    rms_loss: float
    """Root mean square of the received model's loss on each sample (Oort's utility)."""


@dataclass(frozen=True)
class Evaluation:
    """Mean cross-entropy, and the share of images classified correctly."""

    loss: float
    accuracy: float
