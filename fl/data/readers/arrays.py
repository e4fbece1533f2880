"""What every source of one's own ends in: arrays, checked and told apart as inputs and targets.

Mistakes are ValueErrors, to which `blaming` adds where they were made.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from fl.data.readers.clients import hold_out
from fl.data.readers.targets import read_targets
from fl.data.splits import Inputs, Splits, Task, strata
from netsim.errors import InputError

#: Inputs and targets.
Pair = tuple[np.ndarray, np.ndarray]

MOST_CHANNELS = 4
#: A smaller square of numbers is not taken for an image by its shape alone.
SMALLEST_SIDE = 8


@dataclass(frozen=True)
class Reading:
    """What the user has said of the arrays."""

    inputs: Inputs | None = None
    task: Task | None = None
    standardise: bool | None = True
    """None standardises 8-bit images alone."""
    test_share: float = 0.2
    split_seed: int = 0
    keep_labels: bool = False
    """Whether labels that count from 0 stay as they are, even if some class has no sample."""
    channels_first: bool = False
    """Whether images are known to be so."""
    prefix: str = "data."
    """What stands before the name of an option in a message."""


@contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {error}") from error


def assemble(
    train: Pair, test: Pair | None, clients: np.ndarray | None, reading: Reading, notes: list[str]
) -> Splits:
    """`clients` are pairs of (client, training row). Without `test`, a share is held out."""
    given = {"training": train} if test is None else {"training": train, "test": test}
    xs = [_numbers(x, y, split) for split, (x, y) in given.items()]
    if xs[0].shape[1:] != xs[-1].shape[1:] or _is_float(xs[0]) != _is_float(xs[-1]):
        one, other = (f"{x.shape[1:]} of {x.dtype}" for x in xs)
        raise ValueError(f"training and test inputs differ in size or in type: {one} and {other}")
    ys = read_targets([y for _, y in given.values()], reading, notes)

    low, high = min(x.min() for x in xs), max(x.max() for x in xs)
    kind = reading.inputs or _guess(xs[0], low, high, reading, notes)
    may_be_tokens = reading.inputs is None and not _is_float(xs[0]) and low >= 0
    whole = xs[0].shape[1:] if may_be_tokens else None
    eight_bit = kind == "images" and not _is_float(xs[0]) and low >= 0 and high <= 255
    standardise = eight_bit if reading.standardise is None else reading.standardise
    if kind == "tokens":
        xs, standardise = [_tokens(x) for x in xs], False
    elif eight_bit:
        xs = [_channels_last(x, reading).astype(np.uint8, copy=False) for x in xs]
    elif kind == "images":
        xs = [_channels_last(x, reading) for x in xs]
        if standardise and low >= 0 and high <= 1 and all(map(_is_eight_bit_over_255, xs)):
            xs = [np.rint(x * 255).astype(np.uint8) for x in xs]

    if test is None:
        try:
            held, clients = hold_out(strata(ys[0]), clients, reading.test_share, reading.split_seed)
        except ValueError as error:  # A note may hold the cause, as of quantities read as classes.
            raise ValueError(". ".join([str(error), *notes])) from None
        xs, ys = [xs[0][~held], xs[0][held]], [ys[0][~held], ys[0][held]]
        notes.append(
            f"The data has no test set, so {held.sum()} of its {held.size} samples are held out "
            f"at random ({reading.prefix}test_share, {reading.prefix}split_seed)."
        )
    x_train, x_test = (np.ascontiguousarray(x, np.result_type(*xs)) for x in xs)
    return Splits(x_train, ys[0], x_test, ys[1], clients, kind, standardise, whole, tuple(notes))


def as_array(values: Any, what: str) -> np.ndarray:
    """From a list, tensor, data frame or sparse matrix. Python objects become numbers or text."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        values = values.float() if str(values.dtype) == "torch.bfloat16" else values
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        plain = np.array(array.tolist()) if array.dtype == object else array
    except ValueError:
        raise ValueError(f"{what} differ in length; pad or cut them to one shape") from None
    if array.dtype == object and any(v is None or str(v) in ("nan", "<NA>") for v in array.flat):
        raise ValueError(f"{what} have missing values; fill them in or drop their rows")
    return plain


def square_side(values: int) -> int | None:
    side = math.isqrt(values)
    return side if side * side == values else None


def _numbers(x: np.ndarray, y: np.ndarray, split: str) -> np.ndarray:
    if x.ndim == 0 or x.size == 0:
        raise ValueError(f"there are no {split} samples")
    if y.shape[:1] != x.shape[:1]:
        raise ValueError(f"there are {len(x)} {split} inputs, but targets of shape {y.shape}")
    if x.dtype.kind not in "biuf":
        fix = "stack the real and imaginary parts" if x.dtype.kind == "c" else "encode them first"
        raise ValueError(f"the {split} inputs are {x.dtype}, not real numbers; {fix}")
    if _is_float(x) and not np.isfinite([x.min(), x.max()]).all():
        row = np.argwhere(~np.isfinite(x))[0, 0]
        raise ValueError(f"{split} input {row} holds NaN or infinity; fill it in or drop it")
    x = x.astype(np.float32) if x.dtype == bool else x
    return x[:, None] if x.ndim == 1 else x


def _is_float(x: np.ndarray) -> bool:
    return x.dtype.kind == "f"


def _guess(x: np.ndarray, low: float, high: float, reading: Reading, notes: list[str]) -> Inputs:
    if x.ndim == 4:
        return "images" if min(x.shape[1], x.shape[3]) <= MOST_CHANNELS else "features"
    if x.ndim != 3:
        return "features"
    if x.shape[1] == x.shape[2] >= SMALLEST_SIDE:
        return "images"
    if low < 0 or high > (1 if _is_float(x) else 255):
        return "features"
    if x.dtype != np.uint8:
        notes.append(
            f"Samples of {x.shape[1]} x {x.shape[2]} are taken for grey images"
            f"{'' if _is_float(x) else ', unless the model embeds them'}. "
            f'{reading.prefix}inputs = "images", "features" or "tokens" settles it.'
        )
    return "images"


def _tokens(x: np.ndarray) -> np.ndarray:
    if _is_float(x) and (x != np.rint(x)).any():
        raise ValueError("tokens must be whole numbers")
    return x.astype(np.int64) if _is_float(x) else x


def _channels_last(x: np.ndarray, reading: Reading) -> np.ndarray:
    if x.ndim == 2 and (side := square_side(x.shape[1])):
        x = x.reshape(-1, side, side)
    if x.ndim == 3:
        return x[..., None]
    if x.ndim != 4:
        raise ValueError(f"inputs of shape {x.shape} are not (images, height, width[, channels])")
    _, first, second, last = x.shape
    is_last = last <= MOST_CHANNELS or MOST_CHANNELS < first == second != last
    return x if is_last and not reading.channels_first else np.moveaxis(x, 1, -1)


def _is_eight_bit_over_255(x: np.ndarray) -> bool:
    """Then the 8 bits lose nothing but the error of that division, and take far less memory."""
    for chunk in np.array_split(x, x.size // 1_000_000 + 1):
        levels = (np.rint(chunk.astype(float) * 255) / 255).astype(x.dtype)
        if not np.allclose(chunk.astype(float), levels, rtol=3e-7, atol=0):
            return False
    return True
