"""Tell classes from regression targets, and number the classes."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fl.data.readers.arrays import Reading

#: Labels up to this may stay as they are. Larger ones are codes, and not places in the output.
LARGEST_KEPT_LABEL = 100_000


def read_targets(ys: list[np.ndarray], reading: "Reading", notes: list[str]) -> list[np.ndarray]:
    """The training targets and any test targets, in the form that `Splits` describes."""
    for y in ys:
        if y.dtype.kind not in "biufUS" or y.size == 0:
            raise ValueError(f"the targets are {y.shape} of {y.dtype}, not numbers or names")
        if y.dtype.kind == "f" and not np.isfinite(y).all():
            raise ValueError(f"target {np.argwhere(~np.isfinite(y))[0, 0]} is NaN or infinite")
    names = [y.dtype.kind in "US" for y in ys]
    if names[0] != names[-1]:
        raise ValueError("the targets are names in one split and numbers in the other")
    if reading.task != "regression":
        ys = [y.reshape(len(y)) if y.size == len(y) else y for y in ys]
        if all(map(_is_one_hot, ys)) and ys[0].shape[1] == ys[-1].shape[1]:
            return [y.argmax(axis=1).astype(np.int64) for y in ys]
        if all(y.ndim == 1 and _is_discrete(y) for y in ys):
            return _classes(ys, reading, notes)
    if reading.task == "classification" or names[0]:
        if reading.task == "regression":
            raise ValueError("regression needs numbers as targets, not names")
        raise ValueError("a class must be one whole number, one name, or a one-hot row")

    ys = [y[:, None] if y.ndim == 1 else y for y in ys]
    if ys[0].shape[1:] != ys[-1].shape[1:]:
        raise ValueError(f"training and test targets differ: {ys[0].shape} and {ys[-1].shape}")
    whole = reading.task is None and all(y.dtype.kind in "iu" for y in ys)
    return [np.ascontiguousarray(y, np.int64 if whole else np.float32) for y in ys]


def _is_one_hot(y: np.ndarray) -> bool:
    if y.ndim != 2 or y.dtype.kind in "US":
        return False
    return bool(((y == 0) | (y == 1)).all() and (y.sum(axis=1) == 1).all())


def _is_discrete(y: np.ndarray) -> bool:
    return y.dtype.kind != "f" or bool((y == np.rint(y)).all())


def _classes(ys: list[np.ndarray], reading: "Reading", notes: list[str]) -> list[np.ndarray]:
    """Numbered in the order of the distinct training labels."""
    classes = np.unique(ys[0])
    numbers = classes.dtype.kind not in "US"
    unsure = numbers and reading.task is None
    hint = f'if they are quantities, set {reading.prefix}task = "regression"'
    if unsure and len(classes) > max(20, len(ys[0]) // 5):
        notes.append(f"The {len(classes)} distinct targets are taken for classes; {hint}.")
    keep = numbers and reading.keep_labels and len(classes) > 1
    if keep and all(y.min() >= 0 and y.max() <= LARGEST_KEPT_LABEL for y in ys):
        return [y.astype(np.int64) for y in ys]
    if (unknown := np.setdiff1d(ys[-1], classes)).size:
        problem = f"label {unknown[0].item()!r} is in the test set but not in the training set"
        raise ValueError(f"{problem}; {hint}" if unsure else problem)
    return [np.searchsorted(classes, y).astype(np.int64) for y in ys]
