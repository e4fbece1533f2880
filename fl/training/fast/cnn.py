"""`cnn`, forward and backward.

An activation is (row, column, image, channel). With the position outermost, what a tap of a
kernel reads from a row is a plain matrix, and what varies by image and channel broadcasts over
long runs of memory.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fl.data.catalog import Shape
from fl.training.fast.network import Layer, Network, Parameter, Product, accumulate, buffer

#: A row of an activation, and some of its columns.
Run = tuple[int, slice]


class Cnn(Network):
    IMAGE_AXIS = 2

    def __init__(self, named: dict[str, Parameter], shape: Shape, images: int) -> None:
        # Imported here, so that other models neither load Numba nor wait for it to compile.
        from fl.training.fast.group_norm import NormRelu

        def norm(number: int, conv: Layer) -> NormRelu:
            gain, shift = named[f"norm{number}.weight"], named[f"norm{number}.bias"]
            return NormRelu(named[f"conv{number}.bias"], gain, shift, conv.output)

        self.input = buffer(shape.height // 4, shape.width // 4, images, 16 * shape.channels)
        conv1 = PatchConv(named["conv1.weight"], self.input)
        norm1 = norm(1, conv1)
        conv2 = StridedConv(named["conv2.weight"], norm1.output)
        norm2 = norm(2, conv2)
        linear = Linear(named["linear.weight"], named["linear.bias"], norm2.output)
        self.layers = conv1, norm1, conv2, norm2, linear

    @staticmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        """The 4 x 4 patches that the first layer sees: (row, column, image, patch)."""
        rows, columns = images.shape[1] // 4, images.shape[2] // 4
        patches = images[:, : 4 * rows, : 4 * columns].reshape(len(images), rows, 4, columns, -1)
        patches = patches.transpose(1, 3, 0, 2, 4).take(_even_first(columns), axis=1)
        return patches.reshape(rows, columns, len(images), -1)

    @staticmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        if name == "linear.weight":
            rows = (shape.height // 4 + 1) // 2
            return tensor.reshape(shape.classes, 64, rows, -1).transpose(2, 3, 0, 1)
        return tensor.transpose(2, 3, 1, 0) if tensor.ndim == 4 else tensor


class PatchConv:
    """A convolution whose stride is its size, on an input that is cut into patches already."""

    def __init__(self, weight: Parameter, patches: np.ndarray) -> None:
        rows, columns, images, patch = patches.shape
        self._weight, self._gradient = (array.reshape(patch, -1) for array in weight)
        self.output = buffer(rows, columns, images, weight.value.shape[-1])
        self._x, self._y = (a.reshape(rows, columns * images, -1) for a in (patches, self.output))

    def forward(self) -> None:
        np.matmul(self._x, self._weight, out=self._y)

    def backward(self) -> None:
        (self._x.mT @ self._y).sum(axis=0, out=self._gradient)


class StridedConv:
    """3 x 3, stride 2, padding 1, with a product for each row and tap. Padding is skipped."""

    def __init__(self, weight: Parameter, x: np.ndarray) -> None:
        rows, columns, images, _ = x.shape
        self._x, self._weight = x, weight
        self._transposed = buffer(*weight.value.mT.shape)
        self.output = buffer((rows + 1) // 2, (columns + 1) // 2, images, weight.value.shape[-1])
        self._to_output: list[Product] = []
        self._to_weight: list[Product] = []
        self._to_input: list[Product] = []
        for tap, source, target in _taps(rows, columns):
            read, written = (a.reshape(-1, a.shape[-1]) for a in (x[source], self.output[target]))
            self._to_output.append((read, weight.value[tap], written))
            self._to_weight.append((read, written, weight.gradient[tap]))
            self._to_input.append((written, self._transposed[tap], read))

    def forward(self) -> None:
        self.output.fill(0)
        accumulate(self._to_output)

    def backward(self) -> None:
        self._weight.gradient.fill(0)
        accumulate(self._to_weight, transpose_a=True)
        self._transposed[:] = self._weight.value.mT  # BLAS is faster on a copy than on a view
        self._x.fill(0)
        accumulate(self._to_input)


class Linear:
    """The classifier. Its weight is (row, column, class, channel)."""

    def __init__(self, weight: Parameter, bias: Parameter, x: np.ndarray) -> None:
        self._weight, self._bias, self._x = weight, bias, x
        self.output = buffer(x.shape[2], len(bias.value))

    def forward(self) -> None:
        (self._x @ self._weight.value.mT).sum(axis=(0, 1), out=self.output)
        self.output += self._bias.value

    def backward(self) -> None:
        self.output.sum(axis=0, out=self._bias.gradient)
        np.matmul(self.output.T, self._x, out=self._weight.gradient)
        np.matmul(self.output, self._weight.value, out=self._x)


def _even_first(columns: int) -> list[int]:
    """The order in which `StridedConv` wants its columns: every second one is then a neighbour."""
    return [*range(0, columns, 2), *range(1, columns, 2)]


def _taps(rows: int, columns: int) -> Iterator[tuple[tuple[int, int], Run, Run]]:
    """Each tap of the kernel, with a run of input that it reads and the output that it adds to."""
    for row, down, right in product(range((rows + 1) // 2), range(3), range(3)):
        inside = [c for c in range((columns + 1) // 2) if 0 <= 2 * c + right - 1 < columns]
        if inside and 0 <= 2 * row + down - 1 < rows:
            first = _even_first(columns).index(2 * inside[0] + right - 1)
            source = 2 * row + down - 1, slice(first, first + len(inside))
            yield (down, right), source, (row, slice(inside[0], inside[-1] + 1))
