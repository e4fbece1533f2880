"""GroupNorm with ReLU, as compiled loops. NumPy would need twice the passes over memory.

The loops see an activation as (position, lane), where a lane is one channel of one image. A pass
over it keeps a sum for each lane, and so vectorises without reordering any sum.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from fl.training.fast.network import EPSILON, GROUPS, Parameter, buffer

ZERO = np.float32(0)
VECTOR, MATRIX = numba.float32[::1], numba.float32[:, ::1]


class NormRelu:
    """The bias of the convolution before it, GroupNorm and ReLU."""

    def __init__(self, bias: Parameter, gain: Parameter, shift: Parameter, x: np.ndarray) -> None:
        rows, columns, images, channels = x.shape
        self.output = buffer(*x.shape)
        self._x, self._y = (array.reshape(rows * columns, -1) for array in (x, self.output))
        self._lanes = buffer(6, images * channels)
        self._values = bias.value, gain.value, shift.value
        self._gradients = bias.gradient, gain.gradient, shift.gradient

    def forward(self) -> None:
        _forward(self._x, self._y, self._lanes, *self._values)

    def backward(self) -> None:
        _backward(self._x, self._y, self._lanes, *self._gradients)


def _compiled(*types: Any) -> Callable[[Callable[..., None]], Any]:
    """Compile now, with NumPy's rule for division by zero, and keep the code if the disk allows."""

    def decorate(function: Callable[..., None]) -> Any:
        try:
            return numba.njit(types, error_model="numpy", cache=True)(function)
        except (OSError, RuntimeError):
            return numba.njit(types, error_model="numpy")(function)

    return decorate


@_compiled(VECTOR, VECTOR)
def _spread(by_channel: np.ndarray, by_lane: np.ndarray) -> None:
    for image in by_lane.reshape(-1, len(by_channel)):
        for channel in range(len(image)):
            image[channel] = by_channel[channel]


@_compiled(VECTOR, VECTOR)
def _sum_images(by_lane: np.ndarray, by_channel: np.ndarray) -> None:
    by_channel[:] = 0
    for image in by_lane.reshape(-1, len(by_channel)):
        for channel in range(len(image)):
            by_channel[channel] += image[channel]


@_compiled(VECTOR, numba.intp, numba.intp)
def _to_group_means(sums: np.ndarray, channels: int, positions: int) -> None:
    """Turn each lane's sum over the positions into the mean of its group."""
    for group in sums.reshape(-1, channels // GROUPS):
        group[:] = group.sum() / (len(group) * positions)


@_compiled(MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR)
def _forward(
    x: np.ndarray,
    y: np.ndarray,
    lanes: np.ndarray,
    bias: np.ndarray,
    gain: np.ndarray,
    shift: np.ndarray,
) -> None:
    """Leaves x centred, and in `lanes` what `_backward` needs."""
    scale, offset, variance, mean, added = lanes[0], lanes[1], lanes[2], lanes[3], lanes[4]
    (positions, width), channels = x.shape, len(bias)
    _spread(bias, added)
    _spread(gain, scale)
    _spread(shift, offset)
    mean[:] = 0
    variance[:] = 0
    for p in range(positions):
        for j in range(width):
            mean[j] += x[p, j] + added[j]
    _to_group_means(mean, channels, positions)
    for p in range(positions):
        for j in range(width):
            x[p, j] = centred = x[p, j] + (added[j] - mean[j])
            variance[j] += centred * centred
    _to_group_means(variance, channels, positions)
    for j in range(width):
        variance[j] += EPSILON
        scale[j] /= np.sqrt(variance[j])
    for p in range(positions):
        for j in range(width):
            value = x[p, j] * scale[j] + offset[j]
            y[p, j] = ZERO if value < 0 else value  # NaN stays NaN


@_compiled(MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR)
def _backward(
    x: np.ndarray,
    dy: np.ndarray,
    lanes: np.ndarray,
    d_bias: np.ndarray,
    d_gain: np.ndarray,
    d_shift: np.ndarray,
) -> None:
    """With x centred and u = scale dy, dx = u - mean(u) - x mean(u x) / variance."""
    scale, offset, variance = lanes[0], lanes[1], lanes[2]
    plain, weighted, total = lanes[3], lanes[4], lanes[5]
    (positions, width), channels = x.shape, len(d_bias)
    plain[:] = 0
    weighted[:] = 0
    for p in range(positions):
        for j in range(width):
            slope = dy[p, j]
            dy[p, j] = slope = slope if x[p, j] * scale[j] + offset[j] > 0 else ZERO
            plain[j] += slope
            weighted[j] += slope * x[p, j]
    _sum_images(plain, d_shift)
    for j in range(width):
        total[j] = weighted[j] / np.sqrt(variance[j])
        plain[j] *= scale[j]
        weighted[j] *= scale[j] / variance[j]
    _sum_images(total, d_gain)
    _to_group_means(plain, channels, positions)
    _to_group_means(weighted, channels, positions)
    total[:] = 0
    for p in range(positions):
        for j in range(width):
            x[p, j] = dx = dy[p, j] * scale[j] - plain[j] - x[p, j] * weighted[j]
            total[j] += dx
    _sum_images(total, d_bias)
