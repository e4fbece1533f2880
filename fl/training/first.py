"""The first weights of `cnn`, `lenet5` and `linear`, drawn as torch draws them but without it.

Importing torch takes a worker seconds and 200 MB, and the hand-written networks need nothing else
of it. The tests hold these weights to those of the torch models, bit for bit.
"""

import math

import numpy as np

from fl.training.records import Layout
from netsim.randomness import stream


def torch_seed(seed: int) -> int:
    """What torch's generator is seeded with before a model is made."""
    return int(stream(seed, "first model").integers(2**63))


def first_weights(layout: Layout, seed: int) -> np.ndarray:
    """A layer with n inputs to a unit is uniform within 1 / sqrt(n). A norm is the identity."""
    # The legacy seeding is that of torch's Mersenne Twister, which takes the low 32 bits.
    twister = np.random.RandomState(torch_seed(seed) % 2**32)
    weights = np.zeros(layout.size, np.float32)
    for name, tensor in layout.named(weights).items():
        layer, _, role = name.partition(".")
        if layer.startswith("norm"):
            tensor[:] = role == "weight"
        else:
            inputs = math.prod(layout.shapes[f"{layer}.weight"][1:])
            bound = float(np.float32(1 / math.sqrt(inputs)))
            shares = twister.randint(2**32, size=tensor.shape, dtype=np.uint32) % 2**24 / 2**24
            tensor[:] = shares * (2 * bound) - bound  # Rounded once, as by a fused multiply-add.
    return weights
