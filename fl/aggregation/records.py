"""What an aggregator and a codec are shown."""

from dataclasses import dataclass, field

import numpy as np

#: The tensors that travel, by torch's names.
Model = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a part's `start` is told, once, before round 0."""

    samples: np.ndarray
    """How many each user holds."""
    shapes: dict[str, tuple[int, ...]]
    """Of the trainable tensors, in their order. The others are buffers, or frozen."""
    learning_rate: float
    """That of the clients, as are `momentum` and `proximal`."""
    momentum: float
    proximal: float
    rng: np.random.Generator
    """The part's own. Keep it in an attribute, so that checkpoints save it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Update:
    """What arrived from one client. In a merge, `user` is a platform.

    In asynchronous rounds `change` is already discounted for staleness, so any aggregator works
    unchanged. For a rule of your own set `round.staleness_exponent = 0`; the client's trainable
    tensors are then `base` plus `change`.
    """

    user: int
    samples: int
    """The size of the client's data."""
    weights: Model
    """The current model plus `change`. In a plain round, the model that the client trained."""
    change: Model = field(default_factory=dict)
    """In double precision, after compression, erasure and the discount for staleness."""
    base: Model = field(default_factory=dict)
    """The model that the client started from."""
    extra: Model = field(default_factory=dict)
    """What its local training returned."""
    epochs: int = 1
    steps: int = 1
    """The batches that it trained on."""
    staleness: int = 0
    """The rounds since it was sent the model."""
