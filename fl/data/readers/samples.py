"""Read a torch Dataset, or any other collection of (input, target) samples, into arrays."""

import contextlib
import itertools
import random
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from PIL import Image

from fl.data.readers.arrays import Pair, as_array
from fl.data.readers.images import pixels

_TARGET_KEYS = ("label", "labels", "target", "targets", "y")


def read_samples(source: Any, split: str, notes: list[str]) -> tuple[Pair, bool]:
    """The inputs and targets, and whether the inputs were tensors."""
    if hasattr(source, "batch_sampler"):
        raise ValueError(f"{split} is a DataLoader; pass its .dataset")
    indexed = hasattr(source, "__len__") and not hasattr(source, "__iter__")
    is_table = isinstance(source, str | Mapping) or hasattr(source, "__array__")
    if is_table or not (indexed or hasattr(source, "__iter__")):
        raise ValueError(f"{split} must be a Dataset or a pair (x, y), not {type(source).__name__}")
    xs: list[np.ndarray] = []
    ys: list[np.ndarray] = []
    tensors = False
    with _fixed_randomness():
        for row in range(len(source)) if indexed else source:
            x, y = _pair(source[row] if indexed else row, split)
            tensors = hasattr(x, "detach")
            for arrays, value, what in ((xs, x, "input"), (ys, y, "target")):
                arrays.append(_array(value, split))
                if arrays[-1].shape != arrays[0].shape:
                    raise ValueError(
                        f"{what} {len(arrays) - 1} of {split} has shape {arrays[-1].shape}, but "
                        f"the first has {arrays[0].shape}; resize, pad or cut them to one shape"
                    )
        if not xs:
            raise ValueError(f"{split} has no samples")
        again = (_array(_pair(source[row], split)[0], split) for row in itertools.count())
        if indexed and not all(map(np.array_equal, xs[:16], again)):
            notes.append(
                f"The samples of {split} change from one reading to the next. They are read once, "
                "so augment them in your local training instead."
            )
    return (np.stack(xs), np.stack(ys)), tensors


def _pair(sample: Any, split: str) -> tuple[Any, Any]:
    if isinstance(sample, Mapping) and len(sample) == 2:
        for key, other in itertools.permutations(sample):
            if key in _TARGET_KEYS:
                return sample[other], sample[key]
    elif isinstance(sample, tuple | list) and len(sample) == 2:
        return sample[0], sample[1]
    size = f" of {len(sample)}" if isinstance(sample, tuple | list | Mapping) else ""
    raise ValueError(
        f"a sample of {split} must be a pair (input, target), not a {type(sample).__name__}{size}"
    )


def _array(value: Any, split: str) -> np.ndarray:
    """A copy, since a Dataset may fill one buffer again and again."""
    if isinstance(value, Image.Image):
        return pixels(value)
    if isinstance(value, Mapping):
        raise ValueError(f"an input or target of {split} is a dict; it must be one array")
    return as_array(value, f"the parts of a sample of {split}").copy()


@contextlib.contextmanager
def _fixed_randomness() -> Iterator[None]:
    """Random transforms then give the same samples in each process, so that a run can resume."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(0)
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        yield
