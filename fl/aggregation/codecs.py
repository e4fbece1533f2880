"""The built-in codecs. Each takes a client's change to the trainable parameters, as one vector."""

import math

import numpy as np

#: 8-bit values share one float32 scale in blocks of this many.
_BLOCK = 256


class Whole:
    def bits(self, size: int) -> int:
        return 32 * size

    def code(self, change: np.ndarray, user: int) -> np.ndarray:
        return change


class Half:
    def bits(self, size: int) -> int:
        return 16 * size

    def code(self, change: np.ndarray, user: int) -> np.ndarray:
        with np.errstate(over="ignore"):  # An overflow makes the update non-finite.
            return change.astype(np.float16)


class EightBit:
    def bits(self, size: int) -> int:
        return 8 * size + 32 * math.ceil(size / _BLOCK)

    def code(self, change: np.ndarray, user: int) -> np.ndarray:
        blocks = np.pad(change, (0, -change.size % _BLOCK)).reshape(-1, _BLOCK)
        step = np.abs(blocks).max(axis=1, keepdims=True) / 127
        return (np.rint(blocks / np.where(step > 0, step, 1)) * step).ravel()[: change.size]


class TopK:
    """The largest changes, each with its index."""

    def __init__(self, fraction: float, error_feedback: bool) -> None:
        self.fraction, self.error_feedback = fraction, error_feedback
        self.held_back: dict[int, np.ndarray] = {}

    def bits(self, size: int) -> int:
        return self._kept(size) * (32 + (size - 1).bit_length())

    def code(self, change: np.ndarray, user: int) -> tuple[np.ndarray, np.ndarray]:
        wanted = change + self.held_back.get(user, 0)
        sent = np.sort(np.argsort(-np.abs(wanted), kind="stable")[: self._kept(change.size)])
        if self.error_feedback:
            self.held_back[user] = wanted.astype(np.float32)
            self.held_back[user][sent] = 0
        return sent, wanted[sent]

    def _kept(self, size: int) -> int:
        return max(round(self.fraction * size), 1)
