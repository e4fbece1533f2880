"""Read the user's arrays from an .npz file with the names that Keras uses."""

import zlib
from pathlib import Path
from zipfile import BadZipFile, is_zipfile

import numpy as np

from fl.data.splits import Splits
from netsim.errors import InputError

NAMES = ("x_train", "y_train", "x_test", "y_test")


def read_npz(path: Path) -> Splits:
    """Classes are numbered in the order of the distinct training labels."""
    try:
        x_train, y_train, x_test, y_test = _arrays(path)
        train, test = _images(x_train, "x_train"), _images(x_test, "x_test")
        y_train, y_test = _labels(y_train, "y_train", train), _labels(y_test, "y_test", test)
        if train.shape[1:] != test.shape[1:] or x_train.dtype.kind != x_test.dtype.kind:
            raise ValueError("the images of x_train and x_test differ in size or in type")
        classes, train_labels = np.unique(y_train, return_inverse=True)
        if unknown := sorted(set(y_test.tolist()) - set(classes.tolist())):
            raise ValueError(f"label {unknown[0]!r} is in y_test but not in y_train")
    except (OSError, ValueError, EOFError, BadZipFile, zlib.error) as error:
        raise InputError(f"data.path: {path}: {error}") from error
    test_labels = np.searchsorted(classes, y_test)
    return Splits(train, train_labels.astype(np.int64), test, test_labels.astype(np.int64))


def _arrays(path: Path) -> list[np.ndarray]:
    if not is_zipfile(path):
        raise ValueError("this is neither an image folder nor a readable .npz file")
    with np.load(path) as archive:
        if not set(NAMES) <= set(archive):
            raise ValueError(f"expected the arrays {', '.join(NAMES)}; found {', '.join(archive)}")
        try:
            return [archive[name] for name in NAMES]
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise ValueError("an array holds Python objects; save names as .astype(str)") from None


def _images(array: np.ndarray, name: str) -> np.ndarray:
    if array.ndim == 3:
        array = array[..., None]
    if array.ndim != 4 or array.size == 0 or min(array.shape[1], array.shape[3]) > 4:
        raise ValueError(f"{name} has shape {array.shape}, not (images, height, width[, channels])")
    if array.shape[3] > 4:
        array = np.moveaxis(array, 1, -1)
    if array.dtype.kind == "f" and array.min() >= 0 and array.max() <= 1:
        array = np.rint(array * 255)
    elif array.dtype.kind not in "iu" or array.min() < 0 or array.max() > 255:
        raise ValueError(f"{name} must hold integers from 0 to 255, or floats from 0 to 1")
    return np.ascontiguousarray(array, np.uint8)


def _labels(array: np.ndarray, name: str, images: np.ndarray) -> np.ndarray:
    if array.shape not in ((len(images),), (len(images), 1)):
        raise ValueError(f"{name} has shape {array.shape}; expected {len(images)} labels")
    if array.dtype.kind == "f" and not np.all(np.isfinite(array) & (array == np.rint(array))):
        raise ValueError(f"{name} must hold classes: whole numbers or names")
    return array.ravel()
