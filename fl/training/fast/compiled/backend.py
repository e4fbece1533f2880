"""Local training of a compiled network."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from fl.data.catalog import Shape
from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.kernel import Index, Kernel, entry, least, loop, set_entry, tiles
from fl.training.fast.compiled.vectors import LANES, Vector
from fl.training.fast.network import Parameter, Parameters, buffer
from fl.training.records import Job, Trained
from fl.training.settings import TrainingSettings


class BlockNetwork(Protocol):
    """A model for `BLOCK` images at a time, few enough for its buffers to stay in the cache.

    `prepare`, `forward` and `backward` are recorded into kernels.
    """

    BLOCK: ClassVar[int]
    logits: np.ndarray
    """(class, lane), with a lane for each image."""

    def __init__(self, named: dict[str, Parameter], shape: Shape) -> None: ...

    @staticmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        """(image, height, width, channel) in the form that `forward` wants."""

    @staticmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        """One of torch's tensors in the form that its layer wants."""

    def prepare(self, training: bool) -> None:
        """Do what is needed once after the weights have changed."""

    def forward(self, images: np.ndarray, rows: np.ndarray, training: bool) -> None:
        """Fill `logits`, for those rows of the images."""

    def backward(self) -> None:
        """With the loss's gradient in `logits`, add to that of the parameters."""


class Compiled:
    """`FedProx` with cross-entropy on the CPU. `tensors` is the torch model's `state_dict`."""

    def __init__(
        self,
        kind: type[BlockNetwork],
        settings: TrainingSettings,
        shape: Shape,
        tensors: dict[str, np.ndarray],
    ) -> None:
        self._parameters = Parameters(tensors, shape, kind.arrange_parameter)
        self._network = kind(self._parameters.named, shape)
        self._velocity, self._anchor = (buffer(len(self._parameters.weights)) for _ in range(2))
        self._rates = np.array(
            [settings.momentum, settings.proximal, -settings.learning_rate], np.float32
        )
        self._rows, self._labels = np.zeros(kind.BLOCK, np.int64), buffer(LANES)
        self._example = self.arrange(np.zeros((1, shape.height, shape.width, shape.channels)))

    def arrange(self, images: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._network.arrange_images(images), np.float32)

    def predict(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        self._parameters.load(weights)
        block, classes = self._network.BLOCK, len(self._network.logits)
        logits = buffer(math.ceil(len(inputs) / block), classes, LANES)
        self._predict(len(inputs), inputs, logits)
        return logits[:, :, :block].mT.reshape(-1, classes)[: len(inputs)]

    def descend(
        self, job: Job, inputs: np.ndarray, labels: np.ndarray, batches: Sequence[np.ndarray]
    ) -> Trained:
        self._parameters.load(job.weights)
        self._anchor[:], self._velocity[:] = self._parameters.weights, 0
        rows, labels = np.arange(len(inputs), dtype=np.int64), labels.astype(np.int64)
        for batch in batches:
            self._step(len(batch), inputs, rows[batch], labels[batch])  # NumPy checks the rows
        return Trained(self._parameters.dump(), len(batches), {}, {})

    @cached_property
    def _predict(self) -> Kernel:
        network = self._network

        def predict(count: Index, images: np.ndarray, logits: np.ndarray) -> None:
            network.prepare(training=False)
            for block in loop((count + (network.BLOCK - 1)) // network.BLOCK):
                for i in loop(network.BLOCK):
                    set_entry(least(block * network.BLOCK + i, count - 1), self._rows, i)
                network.forward(images, self._rows, training=False)
                for label in loop(len(network.logits)):
                    v.store(v.load(network.logits, label, 0), logits, block, label, 0)

        return Kernel(predict, self._example, buffer(1, *network.logits.shape))

    @cached_property
    def _step(self) -> Kernel:
        """The last image fills up the last block, and its copies have no share in the loss."""
        network = self._network

        def step(count: Index, images: np.ndarray, rows: np.ndarray, labels: np.ndarray) -> None:
            network.prepare(training=True)
            for first in loop(count, network.BLOCK):
                for i in loop(network.BLOCK):
                    place = least(first + i, count - 1)
                    set_entry(entry(rows, place), self._rows, i)
                    v.store_one(v.as_float(entry(labels, place)), self._labels, i)
                network.forward(images, self._rows, training=True)
                places = v.load(np.arange(LANES, dtype=np.float32), 0) + v.as_float(first)
                size = v.as_float(count)
                shares = v.where(places, "<", size, v.constant(1) / size, v.constant(0))
                to_loss_gradient(network.logits, v.load(self._labels, 0), shares)
                network.backward()
            self._update()

        return Kernel(step, self._example, np.zeros(1, np.int64), np.zeros(1, np.int64))

    def _update(self) -> None:
        """It leaves the gradient at 0."""
        weights, gradient = self._parameters.weights, self._parameters.gradient
        momentum, proximal, rate = (v.spread(self._rates, i) for i in range(3))
        for i, *_ in tiles(len(weights), LANES):
            weight = v.load(weights, i)
            velocity = v.multiply_add(momentum, v.load(self._velocity, i), v.load(gradient, i))
            velocity = v.multiply_add(proximal, weight - v.load(self._anchor, i), velocity)
            v.store(velocity, self._velocity, i)
            v.store(v.multiply_add(rate, velocity, weight), weights, i)
            v.store(v.constant(0), gradient, i)


def to_loss_gradient(logits: np.ndarray, labels: Vector, shares: Vector) -> None:
    """Replace the logits by the gradient of the cross-entropy, times each image's share."""
    highest, powers = v.Tile([[v.load(logits, 0, 0)]]), v.Tile.zeros(1, 1)
    for (label,) in highest.over(len(logits)):
        logit, [so_far] = v.load(logits, label, 0), highest[0]
        highest[0] = [v.where(logit, ">", so_far, logit, so_far)]
    for (label,) in powers.over(len(logits)):
        v.store(power := v.exp(v.load(logits, label, 0) - highest[0][0]), logits, label, 0)
        powers.add(0, [power])
    for label in loop(len(logits)):
        right = v.where(labels, "==", v.as_float(label), v.constant(1), v.constant(0))
        v.store((v.load(logits, label, 0) / powers[0][0] - right) * shares, logits, label, 0)
