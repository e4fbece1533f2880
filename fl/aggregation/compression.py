"""What the air does to an update: compression on purpose, erasure by accident."""

import math
import numbers
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fl.aggregation.codecs import EightBit, Half, TopK, Whole
from fl.aggregation.records import Model, Setup
from fl.training.records import Layout
from netsim.parts import Named, Options, Part
from netsim.settings import Settings


class CompressionSettings(Settings):
    """How a client shrinks its change to the trainable parameters. The broadcast stays whole."""

    method: Annotated[str, Named("none", "half", "int8", "top_k", noun="built-in codec")] = "none"
    """`none`, `half` precision, `int8`, the `top_k` largest changes, or `file.py:Class`."""
    fraction: float = Field(0.1, gt=0, le=1)
    """The share of the parameters that `top_k` sends."""
    error_feedback: bool = True
    """Whether a `top_k` client adds what it held back to its next update."""
    options: Options = Field(default_factory=dict)
    """Keyword arguments for your own codec's class."""


class Codec:
    """Carries an update from a client to the HAPS.

    On the air, the coded parameters come first. The buffers, such as BatchNorm's statistics, follow
    in float32, since rounding could make a variance negative. Local training's extras come last.
    """

    def __init__(
        self, settings: CompressionSettings, layout: Layout, setup: Setup, extra_bits: int = 0
    ) -> None:
        top_k = partial(TopK, settings.fraction, settings.error_feedback)
        self.part = Part(
            "compression.method",
            settings.method,
            settings.options,
            methods=["code(change, user)", "bits(size)"],
            built_in={"none": Whole, "half": Half, "int8": EightBit, "top_k": top_k},
        )
        self.part.start(setup)
        self.state, self.restore = self.part.state, self.part.restore
        self._layout, self._is_whole = layout, settings.method == "none"
        bits = self.part.call("bits", layout.trainable)
        if not (isinstance(bits, numbers.Real) and 1 <= float(bits) <= 1e12):
            raise self.part.fault(f"gave {bits!r:.60} from bits(); expected 1 to 1e12")
        self._coded_bits = math.ceil(float(bits))
        self.bits = self._coded_bits + 32 * (layout.size - layout.trainable) + extra_bits
        """The length of an update on the air."""

    def carry(
        self, user: int, change: np.ndarray, extra: Model, erased: Sequence[tuple[float, float]]
    ) -> tuple[np.ndarray, Model]:
        """The change and the extras as they arrive, with 0 for what was left out or erased."""
        if self._is_whole and not (erased or extra):
            return change, extra
        count = self._layout.trainable
        sent, values = self._coded(user, change[:count].copy())
        buffers, extra = (
            change[count:].copy(),
            {k: np.array(v, order="C") for k, v in extra.items()},
        )
        pieces = [(values, self._coded_bits / max(values.size, 1)), (buffers, 32)]
        pieces += [(array.reshape(-1), 8 * array.itemsize) for array in extra.values()]
        passed_bits = 0.0
        for piece, value_bits in pieces:
            for start, end in erased:
                span = start * self.bits - passed_bits, end * self.bits - passed_bits
                piece[_touched(*span, value_bits)] = 0
            passed_bits += piece.size * value_bits
        arrived = np.zeros(change.size)
        arrived[:count][sent], arrived[count:] = values, buffers
        return arrived, extra

    def _coded(self, user: int, change: np.ndarray) -> tuple[Any, np.ndarray]:
        """Which parameters are sent, and the values that they decode to."""
        answer = self.part.call("code", change, user)
        with self.part.blame("gave neither the decoded change nor (indices, values)"):
            sent, values = answer if isinstance(answer, tuple) else (slice(None), answer)
            sent = sent if isinstance(sent, slice) else np.asarray(sent)
            values, expected = np.array(values, float), change[sent].shape
        if values.shape != expected or values.ndim != 1:
            raise self.part.fault(f"gave values of the shape {values.shape}, not {expected}")
        return sent, values


def _touched(start_bits: float, end_bits: float, value_bits: float) -> slice:
    """The values that have any bit between the two positions."""
    first, end = math.floor(start_bits / value_bits + 1e-6), math.ceil(end_bits / value_bits - 1e-6)
    return slice(max(first, 0), max(end, 0))
