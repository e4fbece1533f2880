"""What the hand-written networks are made of."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import sgemm

from fl.data.catalog import Shape

#: Those of `cnn`'s GroupNorm.
GROUPS, EPSILON = 2, np.float32(1e-5)

#: Three contiguous matrices, (a, b, c), for `accumulate`.
Product = tuple[np.ndarray, np.ndarray, np.ndarray]


class Parameter(NamedTuple):
    """Views into the flat vectors of all weights and of all gradients."""

    value: np.ndarray
    gradient: np.ndarray


class Parameters:
    """The `weights` and their `gradient` as flat vectors, in the order that a network wants."""

    def __init__(
        self,
        tensors: dict[str, np.ndarray],
        shape: Shape,
        arrange: Callable[[str, np.ndarray, Shape], np.ndarray],
    ) -> None:
        size = sum(tensor.size for tensor in tensors.values())
        self.weights, self.gradient = buffer(size), buffer(size)
        self._order = np.arange(size)  # where each of our weights stands in torch's order
        self.named: dict[str, Parameter] = {}
        end = 0
        for name, tensor in tensors.items():
            part = slice(end, end + tensor.size)
            order = arrange(name, self._order[part].reshape(tensor.shape), shape)
            self._order[part] = order.flatten()
            self.named[name] = Parameter(
                self.weights[part].reshape(order.shape), self.gradient[part].reshape(order.shape)
            )
            end = part.stop

    def load(self, weights: np.ndarray) -> None:
        """From torch's order."""
        self.weights[:] = weights[self._order]

    def dump(self) -> np.ndarray:
        """In torch's order."""
        weights = np.empty_like(self.weights)
        weights[self._order] = self.weights
        return weights


class Layer(Protocol):
    """A layer for one batch size, which is given its input buffer when it is made.

    An activation and its gradient share a buffer, to keep a step within the processor's cache.
    """

    output: np.ndarray

    def forward(self) -> None:
        """Fill `output`."""

    def backward(self) -> None:
        """With the loss's gradient in `output`, put it in the parameters and in the input."""


class Network(ABC):
    """A model for one batch size. The output of its last layer is (image, class)."""

    IMAGE_AXIS: ClassVar[int]
    INFERENCE_BATCH: ClassVar[int] = 32
    input: np.ndarray
    layers: Sequence[Layer]

    @abstractmethod
    def __init__(self, named: dict[str, Parameter], shape: Shape, images: int) -> None: ...

    @staticmethod
    @abstractmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        """(image, height, width, channel) in the form of `input`."""

    @staticmethod
    @abstractmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        """One of torch's tensors in the form that its layer wants."""

    def forward(self, inputs: np.ndarray, batch: np.ndarray) -> np.ndarray:
        inputs.take(batch, self.IMAGE_AXIS, out=self.input, mode="clip")  # "raise" makes a copy
        for layer in self.layers:
            layer.forward()
        return self.layers[-1].output.copy()

    def backward(self, loss_gradient: np.ndarray) -> None:
        self.layers[-1].output[:] = loss_gradient
        for layer in reversed(self.layers):
            layer.backward()


def buffer(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


def accumulate(products: Iterable[Product], transpose_a: bool = False) -> None:
    """c += a @ b for each product, in place. NumPy's own product cannot add to its output."""
    for a, b, c in products:
        # BLAS is column-major, so it is given c' += b' a'. Keywords would slow the call down.
        sgemm(1.0, b.T, a.T, 1.0, c.T, False, transpose_a, True)
