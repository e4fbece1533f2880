"""A data set, ready to train on."""

import functools
import hashlib
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fl.data.cache import cached
from fl.data.catalog import PUBLISHED, Shape, nominal
from fl.data.inputs import PerColumn, statistics
from fl.data.settings import DataSettings
from fl.data.sources import Source, data_folder, find_source
from fl.data.splits import Progress, Splits, strata
from netsim.errors import InputError

if TYPE_CHECKING:
    from fl.data.given import Data

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Read-only rows, as `Splits` describes them, in the order of their source."""

    name: str
    """The data set really used."""
    origin: str
    """The kind of source, without paths."""
    fingerprint: str
    shape: Shape
    train_inputs: np.ndarray
    train_targets: np.ndarray
    test_inputs: np.ndarray
    test_targets: np.ndarray
    mean: PerColumn
    """Subtracted from the stored values. Empty if they reach the model as they are."""
    std: PerColumn
    """Divided by. It is 1 for a channel or column that never varies."""
    clients: tuple[np.ndarray, ...] | None = None
    """The training rows of each client, if the data comes with clients."""
    stand_in: bool = False
    """Whether generated images took the place of the requested ones."""

    @classmethod
    def of(cls, splits: Splits, name: str, origin: str, fingerprint: str) -> "Dataset":
        for note in splits.notes:
            log.warning("%s", note)
        for array in splits.arrays():
            array.flags.writeable = False
        clients = None
        if splits.clients is not None:
            owners, rows = splits.clients.T
            clients = tuple(np.split(rows, np.flatnonzero(np.diff(owners)) + 1))
        x_train, y_train, x_test, y_test = splits.arrays()[:4]
        shape, (mean, std) = _shape(splits, clients), statistics(splits)
        return cls(
            name, origin, fingerprint, shape, x_train, y_train, x_test, y_test, mean, std, clients
        )

    def describe(self) -> str:
        """What was understood, in a line."""
        shape = self.shape
        kind = "images" if shape.image else "tokens" if shape.dtype == "int64" else "features"
        parts = [
            f"{shape.samples} training and {len(self.test_targets)} held-out samples",
            f"{kind} of {' x '.join(map(str, shape.features))}",
            f"{shape.classes} classes" if shape.classes else f"targets of shape {shape.targets}",
        ]
        return ", ".join(parts + ([f"{len(self.clients)} clients"] if self.clients else []))


def load_dataset(
    settings: DataSettings, progress: Progress | None = None, data: "Data | None" = None
) -> Dataset:
    """`data`, or else what the settings name. While files are unchanged, they are decoded once."""
    if data is not None:
        return data.dataset
    source = find_source(settings, progress or (lambda task, done, total: None))
    dataset = _open(source, data_folder() / "decoded")
    if dataset.shape.classes == 1:
        key = "data.path" if settings.path else "data.name"
        raise InputError(f"{key}: the training samples are all of one class")
    return replace(dataset, stand_in=dataset.name != settings.name)


def shape_of(settings: DataSettings, data: "Data | None" = None) -> Shape:
    """For a run without training. Only one's own data has to be opened."""
    if data is None and settings.name not in ("custom", "given"):
        return nominal(settings)
    return load_dataset(settings, data=data).shape


@functools.lru_cache(maxsize=2)
def _open(source: Source, cache_folder: Path) -> Dataset:
    tag = hashlib.sha256(ascii(source.identity).encode()).hexdigest()[:12]
    path = cache_folder / f"{source.name}-{tag}.arrays"
    splits, fingerprint = cached(path, source.version, source.decode)
    splits = replace(splits, notes=(*source.notes, *splits.notes))
    dataset = Dataset.of(splits, source.name, source.origin, fingerprint)
    if source.name == "custom":
        log.info("data.path: %s: %s.", source.origin, dataset.describe())
    elif source.name in PUBLISHED and dataset.shape != PUBLISHED[source.name]:
        message = "The %s in %s is not the published set: it has %s."
        log.warning(message, source.name, data_folder(), dataset.describe())
    return dataset


def _shape(splits: Splits, clients: tuple[np.ndarray, ...] | None) -> Shape:
    labels, targets = strata(splits.train_targets), splits.train_targets.shape[1:] or None
    bins = int(labels.max() if targets else max(labels.max(), splits.test_targets.max())) + 1

    def counts(rows: np.ndarray | slice) -> tuple[int, ...]:
        return tuple(np.bincount(labels[rows], minlength=bins).tolist())

    image, stored = splits.inputs == "images", splits.train_inputs.shape[1:]
    return Shape(
        features=(stored[-1], *stored[:-1]) if image else stored,
        class_counts=counts(slice(None)),
        image=image,
        dtype="int64" if splits.inputs == "tokens" else "float32",
        whole=splits.whole,
        targets=targets,
        target_dtype=splits.train_targets.dtype.name,
        clients=None if clients is None else tuple(map(counts, clients)),
    )
