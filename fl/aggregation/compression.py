"""What the air does to an update: compression on purpose, erasure by accident."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from fl.training.records import Layout
from netsim.parts.state import Stateful
from netsim.settings import Settings

#: 8-bit values share one float32 scale in blocks of this many.
_BLOCK = 256


class CompressionSettings(Settings):
    """How a client shrinks its change to the trainable parameters. The broadcast stays whole."""

    method: Literal["none", "half", "int8", "top_k"] = "none"
    """Half precision, 8 bits with a scale for every 256 values, or the largest changes only."""
    fraction: float = Field(0.1, gt=0, le=1)
    """The share of the parameters that `top_k` sends."""
    error_feedback: bool = True
    """Whether a `top_k` client adds what it held back to its next update."""


class Codec(Stateful):
    """Carries a change of the weights from a client to the HAPS.

    On the air, the coded parameters come first and then the buffers, such as BatchNorm's
    statistics, in float32: rounding could make a variance negative.
    """

    saved = ("held_back",)

    def __init__(self, settings: CompressionSettings, layout: Layout) -> None:
        self._settings, self._layout = settings, layout
        self.held_back: dict[int, np.ndarray] = {}
        count = layout.trainable
        self._kept = max(round(settings.fraction * count), 1)
        self._coded_bits = {
            "none": 32 * count,
            "half": 16 * count,
            "int8": 8 * count + 32 * math.ceil(count / _BLOCK),
            "top_k": self._kept * (32 + (count - 1).bit_length()),
        }[settings.method]
        self.bits = self._coded_bits + 32 * (layout.size - count)
        """The length of an update on the air."""

    def carry(
        self, user: int, change: np.ndarray, erased: Sequence[tuple[float, float]]
    ) -> np.ndarray:
        """The change as it arrives, with 0 for each value that was left out or erased."""
        count = self._layout.trainable
        arrived = change.copy()
        sent, arrived[:count] = self._code(user, change[:count])
        buffers = np.arange(count, change.size)
        for start, end in erased:
            start_bits, end_bits = start * self.bits, end * self.bits
            arrived[sent[_touched(start_bits, end_bits, self._coded_bits / sent.size)]] = 0
            past = start_bits - self._coded_bits, end_bits - self._coded_bits
            arrived[buffers[_touched(*past, 32)]] = 0
        return arrived

    def _code(self, user: int, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which parameters are sent, and the change that they decode to."""
        method = self._settings.method
        if method == "top_k":
            return self._largest(user, change)
        if method == "half":
            with np.errstate(over="ignore"):  # An overflow makes the update non-finite.
                change = change.astype(np.float16)
        elif method == "int8":
            change = _eight_bit(change)
        return np.arange(change.size), change

    def _largest(self, user: int, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wanted = change + self.held_back.get(user, 0)
        sent = np.sort(np.argsort(-np.abs(wanted), kind="stable")[: self._kept])
        coded = np.zeros_like(wanted)
        coded[sent] = wanted[sent]
        if self._settings.error_feedback:
            self.held_back[user] = (wanted - coded).astype(np.float32)
        return sent, coded


def _eight_bit(change: np.ndarray) -> np.ndarray:
    blocks = np.pad(change, (0, -change.size % _BLOCK)).reshape(-1, _BLOCK)
    step = np.abs(blocks).max(axis=1, keepdims=True) / 127
    return (np.rint(blocks / np.where(step > 0, step, 1)) * step).ravel()[: change.size]


def _touched(start_bits: float, end_bits: float, value_bits: float) -> slice:
    """The values that have any bit between the two positions."""
    first, end = math.floor(start_bits / value_bits + 1e-6), math.ceil(end_bits / value_bits - 1e-6)
    return slice(max(first, 0), max(end, 0))
