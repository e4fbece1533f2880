"""FedProx's step on a large tensor, in one pass over memory where torch takes five."""

from functools import cache

import numpy as np
from torch import Tensor

from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.kernel import Index, Kernel, tiles


def step(rates: np.ndarray, *tensors: Tensor) -> None:
    """`rates` are the momentum, the proximal term and minus the learning rate, in float32.

    The tensors are the weight, its gradient, its anchor and its velocity: contiguous and alike.
    """
    _kernel(tensors[0].numel())(0, rates, *(tensor.numpy().reshape(-1) for tensor in tensors))


@cache
def _kernel(size: int) -> Kernel:
    def update(_: Index, rates: np.ndarray, *arrays: np.ndarray) -> None:
        momentum, proximal, rate = (v.spread(rates, i) for i in range(3))
        weights, *_others, velocities = arrays
        for i, *_rest in tiles(size, v.LANES):
            weight, gradient, anchor, velocity = (v.load(array, i) for array in arrays)
            # Rounded at the same places as torch's operations.
            velocity = v.multiply_add(proximal, weight - anchor, momentum * velocity + gradient)
            v.store(velocity, velocities, i)
            v.store(v.multiply_add(rate, velocity, weight), weights, i)

    return Kernel(update, *(np.empty(length, np.float32) for length in (3, *[size] * 4)))
