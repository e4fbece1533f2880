"""`lenet5`, forward and backward.

An activation is (row, channel, column, image). The model has too few channels to fill a vector
register, so the images go innermost.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fl.data.catalog import Shape
from fl.training.fast.network import Layer, Network, Parameter, accumulate, buffer

KERNEL = 5


class LeNet5(Network):
    IMAGE_AXIS = 3

    def __init__(self, named: dict[str, Parameter], shape: Shape, images: int) -> None:
        rows, columns = _padded(shape.height, shape.width)
        self.input = x = buffer(rows, shape.channels, columns, images)
        layers: list[Layer] = []
        for name in ("conv1", "conv2"):
            conv = Conv(named[f"{name}.weight"], x, first=name == "conv1")
            down = PairMax(conv.output, axis=0)
            across = PairMax(down.output, axis=2)
            layers += conv, down, across, BiasRelu(named[f"{name}.bias"], across.output)
            x = across.output
        for name in ("linear1", "linear2"):
            linear = Linear(named[f"{name}.weight"], x)
            layers += linear, BiasRelu(named[f"{name}.bias"], linear.output)
            x = linear.output
        linear = Linear(named["linear3.weight"], x)
        self.layers = *layers, linear, Logits(named["linear3.bias"], linear.output)

    @staticmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        margin = (_padded(*images.shape[1:3])[0] - images.shape[1]) // 2
        return np.pad(images.transpose(1, 3, 2, 0), [(margin, margin), (0, 0)] * 2)

    @staticmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        if name == "linear1.weight":
            rows = ((_padded(shape.height, shape.width)[0] - 4) // 2 - 4) // 2
            return tensor.reshape(120, 16, rows, -1).swapaxes(1, 2).reshape(120, -1)
        if tensor.ndim == 4:
            return tensor.transpose(0, 2, 3, 1).reshape(len(tensor), -1)
        return tensor


class Conv:
    """5 x 5. With each row copied at its five shifts, five rows make the matrix of patches."""

    def __init__(self, weight: Parameter, x: np.ndarray, first: bool) -> None:
        rows, channels, columns, images = x.shape
        self._weight, self._x, self._first = weight, x, first
        self.output = buffer(rows - 4, len(weight.value), columns - 4, images)
        self._y = self.output.reshape(*self.output.shape[:2], -1)
        self._shifts = [x[:, :, right : right + columns - 4] for right in range(KERNEL)]
        self._shifted = buffer(rows, KERNEL, channels, columns - 4, images)
        stacked = self._shifted.reshape(rows * KERNEL * channels, -1)
        windows = sliding_window_view(stacked, weight.value.shape[1], axis=0, writeable=True)
        self._patches = windows[:: KERNEL * channels].mT

    def forward(self) -> None:
        np.stack(self._shifts, axis=1, out=self._shifted)
        np.matmul(self._weight.value, self._patches, out=self._y)

    def backward(self) -> None:
        (self._y @ self._patches.mT).sum(axis=0, out=self._weight.gradient)
        if self._first:  # the images need no gradient
            return
        self._shifted.fill(0)
        rows = zip(self._y, self._patches, strict=True)
        accumulate(((self._weight.value, dy, patches) for dy, patches in rows), transpose_a=True)
        self._x.fill(0)
        for right, shift in enumerate(self._shifts):
            shift += self._shifted[:, right]


class PairMax:
    """Max pooling along one axis. The first of two equals wins, and an odd end is left out."""

    def __init__(self, x: np.ndarray, axis: int) -> None:
        end = x.shape[axis] // 2 * 2
        self._even, self._odd, self._left_out = (
            x[(slice(None),) * axis + (part,)] for part in np.s_[0:end:2, 1:end:2, end:]
        )
        self.output = buffer(*self._even.shape)

    def forward(self) -> None:
        np.maximum(self._even, self._odd, out=self.output)

    def backward(self) -> None:
        np.multiply(self.output, self._even >= self._odd, out=self._even)
        np.subtract(self.output, self._even, out=self._odd)
        self._left_out.fill(0)


class Linear:
    """Without its bias. The output is an activation of one row and one column."""

    def __init__(self, weight: Parameter, x: np.ndarray) -> None:
        self._weight, self._x = weight, x.reshape(-1, x.shape[-1])
        self.output = buffer(1, len(weight.value), 1, x.shape[-1])
        self._y = self.output[0, :, 0]

    def forward(self) -> None:
        np.matmul(self._weight.value, self._x, out=self._y)

    def backward(self) -> None:
        np.matmul(self._y, self._x.T, out=self._weight.gradient)
        np.matmul(self._weight.value.T, self._y, out=self._x)


class BiasRelu:
    """In place. A convolution's bias commutes with max pooling, so it is added after it."""

    def __init__(self, bias: Parameter, x: np.ndarray) -> None:
        self._bias, self.output = bias, x

    def forward(self) -> None:
        self.output += self._bias.value[:, None, None]
        self._active = self.output > 0
        np.maximum(self.output, 0, out=self.output)

    def backward(self) -> None:
        self.output *= self._active
        self.output.sum(axis=0).sum(axis=(1, 2), out=self._bias.gradient)


class Logits:
    """The last bias, in place."""

    def __init__(self, bias: Parameter, x: np.ndarray) -> None:
        self._bias, self.output = bias, x[0, :, 0].T

    def forward(self) -> None:
        self.output += self._bias.value

    def backward(self) -> None:
        self.output.sum(axis=0, out=self._bias.gradient)


def _padded(height: int, width: int) -> tuple[int, int]:
    return (height + 4, width + 4) if min(height, width) < 32 else (height, width)
