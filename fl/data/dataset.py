"""A data set, ready to train on."""

import functools
import hashlib
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fl.data.cache import cached
from fl.data.catalog import PUBLISHED, Shape, nominal
from fl.data.settings import DataSettings
from fl.data.sources import Source, data_folder, find_source
from fl.data.splits import Progress
from netsim.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Read-only images, uint8 (image, height, width, channel), with labels counted from 0.

    The rows keep the order of the source, which for an image folder is class by class.
    """

    name: str
    """The data set really used."""
    origin: str
    """The kind of source, without paths."""
    fingerprint: str
    """A hash of every pixel and label."""
    train_images: np.ndarray
    train_labels: np.ndarray
    test_images: np.ndarray
    test_labels: np.ndarray
    mean: tuple[float, ...]
    """Of each channel of the training images, on the scale 0 to 255."""
    std: tuple[float, ...]
    """Likewise, and 1 for a channel that never varies."""
    stand_in: bool = False
    """Whether generated images took the place of the requested ones."""

    @property
    def shape(self) -> Shape:
        _, height, width, channels = self.train_images.shape
        return Shape(channels, height, width, tuple(np.bincount(self.train_labels).tolist()))


def load_dataset(settings: DataSettings, progress: Progress | None = None) -> Dataset:
    """Find, download or generate the images. While they are unchanged, they are decoded once."""
    source = find_source(settings, progress or (lambda task, done, total: None))
    dataset = _open(source, data_folder() / "decoded")
    shape = dataset.shape
    if shape.classes < 2:
        key = "data.path" if settings.path else "data.name"
        raise InputError(f"{key}: the training images are all of one class")
    if dataset.name in PUBLISHED and shape != PUBLISHED[dataset.name]:
        log.warning(
            "The %s in %s is not the published set: it has %d training images of %d x %d x %d "
            "in %d classes.",
            *(dataset.name, data_folder(), *dataset.train_images.shape, shape.classes),
        )
    return replace(dataset, stand_in=dataset.name != settings.name)


def shape_of(settings: DataSettings) -> Shape:
    """For a run without training. Only one's own data has to be opened."""
    return load_dataset(settings).shape if settings.path else nominal(settings)


@functools.lru_cache(maxsize=2)
def _open(source: Source, cache_folder: Path) -> Dataset:
    tag = hashlib.sha256(ascii(source.identity).encode()).hexdigest()[:12]
    path = cache_folder / f"{source.name}-{tag}.arrays"
    splits, fingerprint = cached(path, source.version, source.decode)
    for array in splits:
        array.flags.writeable = False
    mean, std = _channel_statistics(splits.train_images)
    return Dataset(source.name, source.origin, fingerprint, *splits, mean, std)


def _channel_statistics(images: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Summed in integers, which is exact and needs no floating-point copy of the images."""
    sums = np.zeros((2, *images.shape[1:]), np.int64)
    for start in range(0, len(images), 64):
        chunk = images[start : start + 64].astype(np.int32)
        sums += chunk.sum(axis=0, dtype=np.int32), np.square(chunk).sum(axis=0, dtype=np.int32)
    mean, mean_square = sums.mean(axis=(1, 2)) / len(images)
    std = np.sqrt(mean_square - mean**2)
    return tuple(mean.tolist()), tuple(np.where(std > 0, std, 1.0).tolist())
