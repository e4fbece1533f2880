"""The form into which every source of data is decoded."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

#: Told what is being done, how much of it is done, and the total if that is known.
Progress = Callable[[str, int, int | None], None]

Inputs = Literal["images", "features", "tokens"]
Task = Literal["classification", "regression"]


@dataclass(frozen=True)
class Splits:
    """Inputs and targets, a row a sample. Images are (image, height, width, channel).

    Classes are int64 (sample,), counted from 0. Any other target has two axes or more.
    """

    train_inputs: np.ndarray
    train_targets: np.ndarray
    test_inputs: np.ndarray
    test_targets: np.ndarray
    clients: np.ndarray | None = None
    """Pairs of (client, training row), by client, if the data comes with clients."""
    inputs: Inputs = "images"
    standardise: bool = True
    whole: tuple[int, ...] | None = None
    """See `Shape.whole`."""
    notes: tuple[str, ...] = ()
    """What the user should be told of how the source was read."""

    def arrays(self) -> list[np.ndarray]:
        four = [self.train_inputs, self.train_targets, self.test_inputs, self.test_targets]
        return four if self.clients is None else [*four, self.clients]

    def fingerprint(self) -> str:
        """A hash of every value, and of how it reaches the model.

        Stored runs hold it, so for standardised 8-bit images it must stay that of the arrays alone.
        """
        digest = hashlib.sha256()
        for array in self.arrays():
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        types = self.train_inputs.dtype.name, self.train_targets.dtype.name
        form = (self.inputs, self.standardise, *types)
        if form != ("images", True, "uint8", "int64"):
            digest.update(repr(form).encode())
        return digest.hexdigest()[:32]


def strata(targets: np.ndarray) -> np.ndarray:
    """Each sample's class or, without classes, the decile of the mean of its targets."""
    if targets.ndim == 1:
        return targets
    values = targets.reshape(len(targets), -1).mean(axis=1, dtype=float)
    deciles = np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
    return np.unique(deciles, return_inverse=True)[1]
