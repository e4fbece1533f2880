"""`linear`, whose steps are so short that a client's whole descent is one call."""

import math
import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from fl.data.catalog import Shape
from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.backend import to_loss_gradient
from fl.training.fast.compiled.kernel import (
    Index,
    Kernel,
    Whole,
    entry,
    least,
    loop,
    set_entry,
    tiles,
)
from fl.training.fast.compiled.vectors import LANES
from fl.training.fast.network import buffer
from fl.training.records import Job, Trained
from fl.training.settings import TrainingSettings


class Linear:
    """`FedProx` with cross-entropy on the CPU."""

    def __init__(self, settings: TrainingSettings, shape: Shape) -> None:
        self._image, self._sizes = shape.image, (shape.classes, math.prod(shape.features))
        self._rates = np.array(
            [settings.momentum, settings.proximal, -settings.learning_rate], np.float32
        )

    def arrange(self, samples: np.ndarray) -> np.ndarray:
        samples = samples.transpose(0, 3, 1, 2) if self._image else samples
        return np.ascontiguousarray(samples, np.float32).reshape(len(samples), -1)

    def predict(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """With the samples side by side in memory, which NumPy sums over classes faster."""
        model, classes = self._loaded(weights), self._sizes[0]
        logits = np.empty((math.ceil(len(inputs) / LANES), classes, LANES), np.float32)
        model.predict(len(inputs), inputs, logits)
        return logits.swapaxes(0, 1).reshape(classes, -1).T[: len(inputs)]

    def descend(
        self, job: Job, inputs: np.ndarray, labels: np.ndarray, batches: Sequence[np.ndarray]
    ) -> Trained:
        model = self._loaded(job.weights)
        model.anchor[:], model.velocity[:], model.rates[:] = model.weights, 0, self._rates
        order = np.arange(len(inputs), dtype=np.int64)[np.concatenate(batches)]  # checks the rows
        bounds = np.fromiter(accumulate(map(len, batches), initial=0), np.int64)
        model.descend(len(batches), inputs, order, labels.astype(np.float32)[order], bounds)
        return Trained(model.weights.copy(), len(batches), {}, {})

    def _loaded(self, weights: np.ndarray) -> "_Model":
        model = _model(*self._sizes, threading.get_ident())
        model.weights[:] = weights
        return model


class _Model:
    """Kernels and their buffers, for `LANES` samples at a time. Nothing outlives a call."""

    def __init__(self, classes: int, features: int) -> None:
        size = classes * (features + 1)
        self.weights, self.anchor, self.velocity = (buffer(size) for _ in range(3))
        """As torch has them: a row for each class, and then the biases."""
        self.rates = buffer(3)
        self._classes, self._features = classes, features
        self._logits, self._labels = buffer(classes, LANES), buffer(LANES)
        self._rows = np.zeros(LANES, np.int64)
        self._tile = (5, 4) if v.tile_size() >= 20 else (2, 2)
        x, order, bounds = buffer(1, features), np.zeros(1, np.int64), np.zeros(1, np.int64)
        self.predict = Kernel(self._predict, x, buffer(1, classes, LANES))
        self.descend = Kernel(self._descend, x, order, buffer(1), bounds)

    def _predict(self, count: Index, x: np.ndarray, logits: np.ndarray) -> None:
        for block in loop((count + (LANES - 1)) // LANES):
            for i in loop(LANES):
                set_entry(least(block * LANES + i, count - 1), self._rows, i)
            self._forward(x)
            for label in loop(self._classes):
                v.store(v.load(self._logits, label, 0), logits, block, label, 0)

    def _descend(
        self, steps: Index, x: np.ndarray, order: np.ndarray, labels: np.ndarray, bounds: np.ndarray
    ) -> None:
        """A batch's last sample fills up its last block, with no further share in the loss."""
        lanes = np.arange(LANES, dtype=np.float32)
        for step in loop(steps):
            start, end = entry(bounds, step), entry(bounds, step + 1)
            for first in loop((start, end), LANES):
                for i in loop(LANES):
                    place = least(first + i, end - 1)
                    set_entry(entry(order, place), self._rows, i)
                    v.store_one(v.spread(labels, place), self._labels, i)
                self._forward(x)
                size, left = v.as_float(end + start * -1), v.as_float(end + first * -1)
                shares = v.where(v.load(lanes, 0), "<", left, v.constant(1) / size, v.constant(0))
                to_loss_gradient(self._logits, v.load(self._labels, 0), shares)
                self._backward(x)
            self._step()

    def _forward(self, x: np.ndarray) -> None:
        matrix, bias = self._parts(self.weights)
        for samples in tiles(LANES, self._tile[1]):
            rows = [entry(self._rows, i) for i in samples]
            for labels in tiles(self._classes, self._tile[0]):
                sums = v.Tile.zeros(len(labels), len(rows))
                for f in _vectors(sums, self._features):
                    inputs = [v.load(x, row, f) for row in rows]
                    sums.add_products((v.load(matrix, label, f) for label in labels), inputs)
                for k, label in enumerate(labels):
                    for i, terms in zip(samples, sums[k], strict=True):
                        v.store_one(v.total(terms), self._logits, label, i)
        for label in loop(self._classes):
            v.add_to(v.spread(bias, label), self._logits, label, 0)

    def _backward(self, x: np.ndarray) -> None:
        """Add the block's gradient to the velocity."""
        matrix, bias = self._parts(self.velocity)
        for features in tiles(self._features, self._tile[1] * LANES):
            starts = features[::LANES]
            for labels in tiles(self._classes, self._tile[0]):
                sums = v.Tile([[v.load(matrix, label, f) for f in starts] for label in labels])
                for (i,) in sums.over(LANES):
                    row = entry(self._rows, i)
                    inputs = [v.load(x, row, f) for f in starts]
                    sums.add_products((v.spread(self._logits, c, i) for c in labels), inputs)
                for k, label in enumerate(labels):
                    for f, gradient in zip(starts, sums[k], strict=True):
                        v.store(gradient, matrix, label, f)
        for label in loop(self._classes):
            total = v.total(v.load(self._logits, label, 0))
            v.store_one(v.spread(bias, label) + total, bias, label)

    def _step(self) -> None:
        """Move, and leave in the velocity all of the next step but for the loss's gradient."""
        momentum, proximal, rate = (v.spread(self.rates, i) for i in range(3))
        for i, *_ in tiles(len(self.weights), LANES):
            velocity = v.load(self.velocity, i)
            weight = v.multiply_add(rate, velocity, v.load(self.weights, i))
            pull = proximal * (weight - v.load(self.anchor, i))
            v.store(weight, self.weights, i)
            v.store(v.multiply_add(momentum, velocity, pull), self.velocity, i)

    def _parts(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return vector[: -self._classes].reshape(self._classes, -1), vector[-self._classes :]


def _vectors(sums: v.Tile, features: int) -> Iterator[Whole]:
    """Where each vector of a sample starts: a loop over the full ones, and then the rest."""
    for (vector,) in sums.over(features // LANES):
        yield vector * LANES
    if features % LANES:
        yield features - features % LANES


@lru_cache(maxsize=16)
def _model(classes: int, features: int, thread: int) -> _Model:
    """Recording it takes as long as several rounds, so the runs of one thread share it."""
    return _Model(classes, features)
