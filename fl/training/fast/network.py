"""What the hand-written networks are made of."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import sgemm

from fl.data.catalog import Shape

#: Three contiguous matrices, (a, b, c), for `accumulate`.
Product = tuple[np.ndarray, np.ndarray, np.ndarray]


class Parameter(NamedTuple):
    """Views into the flat vectors of all weights and of all gradients."""

    value: np.ndarray
    gradient: np.ndarray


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
