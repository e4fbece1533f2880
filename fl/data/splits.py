"""The form into which every source of images is decoded."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: Told what is being done, how much of it is done, and the total if that is known.
Progress = Callable[[str, int, int | None], None]


class Splits(NamedTuple):
    """Images as uint8 (image, height, width, channel) and labels as int64, counted from 0."""

    train_images: np.ndarray
    train_labels: np.ndarray
    test_images: np.ndarray
    test_labels: np.ndarray

    def fingerprint(self) -> str:
        """A hash of every pixel and label."""
        digest = hashlib.sha256()
        for array in self:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:32]
