"""The default model, `cnn`, trained without autograd.

The model is so small that torch spends most of a step around the arithmetic rather than in it.
This is the same computation in float32, and the tests hold it to `Autograd`.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from fl.data.catalog import Shape
from fl.training.layers import (
    Layer,
    Linear,
    NormRelu,
    Parameter,
    PatchConv,
    StridedConv,
    buffer,
    even_first,
)
from fl.training.models import cnn_parameters
from fl.training.settings import TrainingSettings

INFERENCE_BATCH = 32

#: Batch sizes whose buffers are kept at a time.
KEPT_NETWORKS = 4

#: The order in which the layers want the axes of torch's tensors.
AXES = {"conv1.weight": (2, 3, 1, 0), "conv2.weight": (2, 3, 1, 0), "linear.weight": (2, 3, 0, 1)}


class FastCnn:
    """The `Backend` of `cnn` on the CPU."""

    def __init__(self, settings: TrainingSettings, shape: Shape) -> None:
        self._settings = settings
        self._grid = shape.height // 4, shape.width // 4
        self._blas = ThreadpoolController().select(user_api="blas")
        self._networks: dict[int, _Network] = {}
        shapes = cnn_parameters(shape)
        size = sum(map(math.prod, shapes.values()))
        self._weights, self._gradient = buffer(size), buffer(size)
        self._order = np.arange(size)  # where each of our weights stands in torch's order
        self._parameters = {}
        end = 0
        for name, dimensions in shapes.items():
            part = slice(end, end + math.prod(dimensions))
            order = self._order[part].reshape(dimensions).transpose(AXES.get(name))
            self._order[part] = order.flatten()
            self._parameters[name] = Parameter(
                self._weights[part].reshape(order.shape), self._gradient[part].reshape(order.shape)
            )
            end = part.stop

    def arrange(self, images: np.ndarray) -> np.ndarray:
        """The 4 x 4 patches that the first layer sees: (row, column, image, patch)."""
        rows, columns = self._grid
        patches = images[:, : 4 * rows, : 4 * columns].reshape(len(images), rows, 4, columns, -1)
        patches = patches.transpose(1, 3, 0, 2, 4).take(even_first(columns), axis=1)
        return patches.reshape(rows, columns, len(images), -1)

    def logits(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        self._weights[:] = weights[self._order]
        images = inputs.shape[2]
        batches = np.split(np.arange(images), range(INFERENCE_BATCH, images, INFERENCE_BATCH))
        with self._tuned():
            return np.concatenate([self._network(len(b)).forward(inputs, b) for b in batches])

    def descend(
        self,
        weights: np.ndarray,
        inputs: np.ndarray,
        labels: np.ndarray,
        batches: Iterable[np.ndarray],
        seed: int,
    ) -> np.ndarray:
        current, settings = self._weights, self._settings
        current[:] = anchor = weights[self._order]
        velocity = np.zeros_like(current)
        with self._tuned():
            for batch in batches:
                network = self._network(len(batch))
                network.backward(_loss_gradient(network.forward(inputs, batch), labels[batch]))
                velocity *= settings.momentum
                velocity += self._gradient
                velocity += settings.proximal * (current - anchor)
                current -= settings.learning_rate * velocity
        trained = np.empty_like(current)
        trained[self._order] = current
        return trained

    def _network(self, images: int) -> "_Network":
        if images not in self._networks:
            if len(self._networks) == KEPT_NETWORKS:
                self._networks.popitem()
            self._networks[images] = _Network(self._parameters, *self._grid, images)
        return self._networks[images]

    @contextmanager
    def _tuned(self) -> Iterator[None]:
        with self._blas.limit(limits=1), np.errstate():  # leaving errstate restores the size
            np.setbufsize(1024)  # with a larger buffer, NumPy copies what it should broadcast
            yield


class _Network:
    """The layers for one batch size."""

    def __init__(self, named: dict[str, Parameter], rows: int, columns: int, images: int) -> None:
        def norm(number: int, conv: Layer) -> NormRelu:
            gain, shift = named[f"norm{number}.weight"], named[f"norm{number}.bias"]
            return NormRelu(named[f"conv{number}.bias"], gain, shift, conv.output)

        self._patches = buffer(rows, columns, images, named["conv1.weight"].value[..., 0].size)
        conv1 = PatchConv(named["conv1.weight"], self._patches)
        norm1 = norm(1, conv1)
        conv2 = StridedConv(named["conv2.weight"], norm1.output)
        norm2 = norm(2, conv2)
        linear = Linear(named["linear.weight"], named["linear.bias"], norm2.output)
        self._layers: tuple[Layer, ...] = conv1, norm1, conv2, norm2, linear

    def forward(self, inputs: np.ndarray, batch: np.ndarray) -> np.ndarray:
        inputs.take(batch, axis=2, out=self._patches, mode="clip")  # "raise" makes a copy
        for layer in self._layers:
            layer.forward()
        return self._layers[-1].output.copy()

    def backward(self, loss_gradient: np.ndarray) -> None:
        self._layers[-1].output[:] = loss_gradient
        for layer in reversed(self._layers):
            layer.backward()


def _loss_gradient(logits: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The gradient of the mean cross-entropy with respect to the logits."""
    gradient = np.exp(logits - logits.max(axis=1, keepdims=True))
    gradient /= gradient.sum(axis=1, keepdims=True)
    gradient[np.arange(len(labels)), labels] -= 1
    return gradient / len(labels)
