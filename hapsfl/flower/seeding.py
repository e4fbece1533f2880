"""The global generators of `random`, NumPy and torch, from which Flower and its apps draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hapsfl import stream


@contextmanager
def seeded(seed: int, purpose: str, *indices: int) -> Iterator[None]:
    """Within the block they follow this key alone. After it they go on as if it had not been."""
    numbers = stream(seed, purpose, *indices).integers(2**32, size=3).tolist()
    torch = sys.modules.get("torch")
    before = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()  # noqa: NPY002
    random.seed(numbers[0])
    np.random.seed(numbers[1])  # noqa: NPY002
    if torch:
        torch.manual_seed(numbers[2])
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
        if torch:
            torch.set_rng_state(before[2])  # type: ignore[unused-ignore]
