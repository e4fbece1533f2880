"""What local training is told about the client that it works for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(kw_only=True, eq=False, slots=True)
class Client:
    """The last argument of `train(model, batches, client)`."""

    user: int
    round: int
    epochs: int
    samples: int
    steps: int
    """The number of batches, over all epochs."""
    state: dict[str, Any]
    """Lasts from one of this user's trainings to the next. It is empty at first, and may hold
    numbers, text, arrays, tensors, and dicts, lists and tuples of them.
    """
    broadcast: dict[str, np.ndarray]
    """What the aggregator sent with the model."""
    loss: Callable[[Any, Tensor], Tensor]
    """The scenario's loss: `loss(model(inputs), targets)` is the mean over a batch."""
    learning_rate: float
    """The scenario's, as are `momentum` and `proximal`."""
    momentum: float
    proximal: float
    rng: np.random.Generator
    """Random numbers of this seed, user and round. torch's own are seeded likewise."""
