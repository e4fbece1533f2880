"""From stored rows to what the model gets."""

import numpy as np

from fl.data.catalog import Shape
from fl.data.splits import Splits

#: One value for each place along the last stored axis: each channel of an image, or each column.
PerColumn = tuple[float, ...]


def model_inputs(rows: np.ndarray, shape: Shape, mean: PerColumn, std: PerColumn) -> np.ndarray:
    """A new array, (row, *shape.features) of `shape.dtype`."""
    if mean and shape.dtype == "float32":
        exact = np.result_type(rows, np.float32)  # Wide values are centred before they are cut.
        rows = (rows - np.array(mean, exact)) / np.array(std, exact)
    if shape.image or rows.shape[1:] != shape.features:
        rows = np.moveaxis(rows, -1, 1)
    return np.array(rows, shape.dtype, order="C").reshape(len(rows), *shape.features)


def statistics(splits: Splits) -> tuple[PerColumn, PerColumn]:
    """The mean that is subtracted and the deviation that is divided by, or () for neither."""
    inputs, image = splits.train_inputs, splits.inputs == "images"
    pixels = image and inputs.dtype == np.uint8
    if splits.standardise:
        mean, std = _of_pixels(inputs) if pixels else _of_columns(inputs)
        return tuple(mean.tolist()), tuple(np.where(std > 0, std, 1.0).tolist())
    channels = inputs.shape[-1] if image else 0
    return (0.0,) * channels, (255.0 if pixels else 1.0,) * channels


def _of_pixels(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Summed in integers, which is exact and needs no floating-point copy of the images."""
    sums = np.zeros((2, *images.shape[1:]), np.int64)
    for start in range(0, len(images), 64):
        chunk = images[start : start + 64].astype(np.int32)
        sums += chunk.sum(axis=0, dtype=np.int32), np.square(chunk).sum(axis=0, dtype=np.int32)
    mean, mean_square = sums.mean(axis=(1, 2)) / len(images)
    return mean, np.sqrt(mean_square - mean**2)


def _of_columns(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Taken about the first row, so that a constant column has a deviation of exactly 0."""
    rows = inputs.reshape(-1, inputs.shape[-1])
    chunks, first = np.array_split(rows, rows.size // 1_000_000 + 1), rows[0].astype(float)
    mean = first + sum((chunk - first).sum(axis=0) for chunk in chunks) / len(rows)
    return mean, np.sqrt(sum(np.square(chunk - mean).sum(axis=0) for chunk in chunks) / len(rows))
