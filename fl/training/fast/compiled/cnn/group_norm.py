"""GroupNorm with ReLU. Two images by 32 channels make four vectors, which are worked together."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.cnn.activations import BLOCK, Sink
from fl.training.fast.compiled.kernel import Index, grid, loop
from fl.training.fast.compiled.vectors import LANES, Tile, Vector
from fl.training.fast.network import EPSILON, GROUPS, Parameter, buffer


class NormRelu:
    """It also finds the gradient of `bias`, which the convolution before it has added."""

    def __init__(self, gain: Parameter, shift: Parameter, bias: Parameter, x: np.ndarray) -> None:
        self._gain, self._shift, self._bias, self._x = gain, shift, bias, x
        self._kept = buffer(4, *x.shape[1:])

    def forward(self, sink: Sink) -> None:
        positions, _, channels = self._x.shape
        for two, part in grid(BLOCK // 2, channels // 32):
            places = _places(two, part)
            sums, squares = Tile.zeros(1, 4), Tile.zeros(4, 1)
            for (p,) in sums.over(positions):
                sums.add(0, [v.load(self._x, p, *place) for place in places])
            means = self._group_means(sums[0])
            for (p,) in squares.over(positions):
                for n, place in enumerate(places):
                    centred = v.load(self._x, p, *place) - means[n]
                    squares[n] = [v.multiply_add(centred, centred, *squares[n])]
            variances = self._group_means([squares[n][0] for n in range(4)])
            lines = []
            for (image, c), mean, variance in zip(places, means, variances, strict=True):
                inverse = v.constant(1) / v.sqrt(variance + v.constant(float(EPSILON)))
                scale = v.load(self._gain.value, c) * inverse
                offset = v.load(self._shift.value, c) - mean * scale
                for n, vector in enumerate((mean, inverse, scale, offset)):
                    v.store(vector, self._kept, n, image, c)
                lines.append((scale, offset))
            for p in loop(positions):
                y = [
                    v.relu(v.multiply_add(v.load(self._x, p, *place), *line))
                    for place, line in zip(places, lines, strict=True)
                ]
                sink(p, two, 32 * part, [y[:2], y[2:]])

    def backward(self, slopes: np.ndarray, sink: Sink) -> None:
        """With x centred and u = scale dy, dx = u - mean(u) - x mean(u x) / variance."""
        positions, _, channels = self._x.shape
        zero = v.constant(0)
        for two, part in grid(BLOCK // 2, channels // 32):
            places = _places(two, part)
            mean, inverse, scale, offset = (
                [v.load(self._kept, n, *place) for place in places] for n in range(4)
            )
            sums = Tile.zeros(4, 2)
            for (p,) in sums.over(positions):
                for n, place in enumerate(places):
                    x, (plain, weighted) = v.load(self._x, p, *place), sums[n]
                    y = v.multiply_add(x, scale[n], offset[n])
                    dy = v.where(y, ">", zero, v.load(slopes, p, *place), zero)
                    v.store(dy, slopes, p, *place)
                    sums[n] = plain + dy, v.multiply_add(dy, x - mean[n], weighted)
            for n, (_, c) in enumerate(places):
                v.add_to(sums[n][0], self._shift.gradient, c)
                v.add_to(sums[n][1] * inverse[n], self._gain.gradient, c)
            u, ux = (self._group_means([sums[n][i] * scale[n] for n in range(4)]) for i in (0, 1))
            tilt = [zero - ux[n] * inverse[n] * inverse[n] for n in range(4)]
            level = [zero - u[n] - mean[n] * tilt[n] for n in range(4)]
            sums = Tile.zeros(1, 4)
            for (p,) in sums.over(positions):
                dx = []
                for n, place in enumerate(places):
                    rest = v.multiply_add(v.load(self._x, p, *place), tilt[n], level[n])
                    dx.append(v.multiply_add(v.load(slopes, p, *place), scale[n], rest))
                sums.add(0, dx)
                sink(p, two, 32 * part, [dx[:2], dx[2:]])
            for (_, c), vector in zip(places, sums[0], strict=True):
                v.add_to(vector, self._bias.gradient, c)

    def _group_means(self, sums: Sequence[Vector]) -> list[Vector]:
        """From each vector's sum over the positions. A group is one vector wide, or two."""
        positions, _, channels = self._x.shape
        width, size = channels // GROUPS // LANES, v.constant(positions * channels // GROUPS)
        means = [v.total(*sums[n : n + width]) / size for n in range(0, 4, width)]
        return [means[n // width] for n in range(4)]


def _places(two: Index, part: Index) -> list[tuple[Index, Index]]:
    """The image and the first channel of each of the four vectors."""
    return [(2 * two + i, 32 * part + lane) for i, lane in product((0, 1), (0, LANES))]
