"""`lenet5` in float32. It has too few channels to fill a vector, so the images are in the lanes.

Only the winner of each pooling has a gradient, and it differs from image to image. So a weight's
gradient is taken one image at a time, from a transposed copy, with a quarter of the products.
"""

import math
from itertools import product
from typing import ClassVar

import numpy as np

from fl.data.catalog import Shape
from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.kernel import Whole, entry, grid, loop, tiles
from fl.training.fast.compiled.vectors import LANES, Tile, Vector
from fl.training.fast.network import Parameter, buffer

KERNEL = 5


class LeNet5:
    BLOCK: ClassVar[int] = LANES

    def __init__(self, named: dict[str, Parameter], shape: Shape) -> None:
        margin = _margin(shape.height, shape.width)
        x = Activation(shape.height + 2 * margin, shape.width + 2 * margin, shape.channels)
        self._layers: list[ConvPool | Linear] = []
        for name in ("conv1", "conv2", "linear1", "linear2", "linear3"):
            weight, bias = named[f"{name}.weight"], named[f"{name}.bias"]
            if name.startswith("conv"):
                self._layers.append(ConvPool(weight, bias, x, first=name == "conv1"))
            else:
                self._layers.append(Linear(weight, bias, x, last=name == "linear3"))
            x = self._layers[-1].output
        self.logits = x.slope = x.value

    @staticmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        if margin := _margin(*images.shape[1:3]):
            images = np.pad(images, [(0, 0), (margin, margin), (margin, margin), (0, 0)])
        return images.reshape(len(images), -1)

    @staticmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        if name == "linear1.weight":
            return tensor.reshape(120, 16, -1).mT.reshape(120, -1)
        if tensor.ndim == 4:
            return tensor.transpose(0, 2, 3, 1).reshape(len(tensor), KERNEL, -1)
        return tensor

    def prepare(self, training: bool) -> None:
        """The weights are used as they are."""

    def forward(self, images: np.ndarray, rows: np.ndarray, training: bool) -> None:
        self._layers[0].input.gather(images, rows, training)
        for layer in self._layers:
            layer.forward(training)

    def backward(self) -> None:
        for layer in reversed(self._layers):
            layer.backward()


class Activation:
    """`value` and `slope` are (place, image), and a place is (row, column, channel), flattened."""

    def __init__(self, *shape: int) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.value, self.slope = buffer(self.size, LANES), buffer(self.size, LANES)
        # With a vector to spare, since the one that holds a row of a patch may reach past its end.
        self.by_image = buffer(LANES, (math.ceil(self.size / LANES) + 1) * LANES)

    def gather(self, images: np.ndarray, rows: np.ndarray, training: bool) -> None:
        for places in tiles(self.size, LANES):
            square = [v.load(images, entry(rows, i), places[0]) for i in range(LANES)]
            for i, vector in enumerate(square if training else []):
                v.store(vector, self.by_image, i, places[0])
            for place, vector in zip(places, v.transposed(square), strict=False):
                v.store(vector, self.value, place, 0)

    def fill_by_image(self) -> None:
        for places in tiles(self.size, LANES):
            square = [v.load(self.value, place, 0) for place in places]
            square += [v.constant(0)] * (LANES - len(square))
            for i, vector in enumerate(v.transposed(square)):
                v.store(vector, self.by_image, i, places[0])

    def undo_relu_and_bias(self, bias: Parameter, relu: bool = True) -> None:
        """Take `slope` back through them."""
        channels, zero = self.shape[-1], v.constant(0)
        for channel in loop(channels):
            sums = Tile.zeros(1, 1)
            for (position,) in sums.over(self.size // channels):
                place = position * channels + channel
                slope = v.load(self.slope, place, 0)
                if relu:
                    slope = v.where(v.load(self.value, place, 0), ">", zero, slope, zero)
                    v.store(slope, self.slope, place, 0)
                sums.add(0, [slope])
            total = v.spread(bias.gradient, channel) + v.total(*sums[0])
            v.store_one(total, bias.gradient, channel)


class ConvPool:
    """A 5 x 5 convolution, 2 x 2 max pooling and ReLU. Its weight is (output, row, rest)."""

    def __init__(self, weight: Parameter, bias: Parameter, x: Activation, first: bool) -> None:
        rows, columns, channels = x.shape
        self._weight, self._bias, self.input, self._first = weight, bias, x, first
        self.output = Activation((rows - 4) // 2, (columns - 4) // 2, len(bias.value))
        self._row, self._column, self._run = columns * channels, channels, KERNEL * channels
        # Where the four patches of a pooling start, from the first. A winner is one of these.
        self._corners = [i * self._row + j * self._column for i, j in product((0, 1), repeat=2)]
        self._winners = buffer(self.output.size, LANES).view(np.int32)

    def forward(self, training: bool) -> None:
        rows, columns, outputs = self.output.shape
        for row, column in grid(rows, columns):
            source, target = self._starts(row, column)
            for channels in tiles(outputs, v.tile_size() // 4):
                sums = Tile.zeros(len(channels), 4)
                for down, k in sums.over(KERNEL, self._run):
                    place = source + down * self._row + k
                    x = [v.load(self.input.value, place + corner, 0) for corner in self._corners]
                    sums.add_products(
                        (v.spread(self._weight.value, c, down, k) for c in channels), x
                    )
                for n, c in enumerate(channels):
                    highest, winner = self._pool(sums[n])
                    y = v.relu(highest + v.spread(self._bias.value, c))
                    v.store(y, self.output.value, target + c, 0)
                    if training:
                        v.store(v.truncated(winner), self._winners, target + c, 0)

    def backward(self) -> None:
        self.output.undo_relu_and_bias(self._bias)
        if not self._first:  # the images were gathered in both forms, and need no gradient
            self.input.fill_by_image()
            self._to_input()
        self._to_weight()

    def _to_weight(self) -> None:
        rows, columns, outputs = self.output.shape
        gradient, downs = self._weight.gradient, range(KERNEL)
        for k, *_ in tiles(self._run, LANES):
            for channels in tiles(outputs, 2 if v.tile_size() > 2 * KERNEL else 1):
                sums = Tile([[v.load(gradient, c, down, k) for down in downs] for c in channels])
                for row, column, image in sums.over(rows, columns, LANES):
                    source, target = self._starts(row, column)
                    for n, c in enumerate(channels):
                        start = source + k + entry(self._winners, target + c, image)
                        slope = v.spread(self.output.slope, target + c, image)
                        x = [
                            v.load(self.input.by_image, image, start + down * self._row)
                            for down in downs
                        ]
                        sums.add_multiple(n, slope, x)
                for (n, c), down in product(enumerate(channels), downs):
                    v.store(sums[n][down], gradient, c, down, k)

    def _to_input(self) -> None:
        rows, columns, outputs = self.output.shape
        unpooled, zero = buffer(outputs, 4, LANES), v.constant(0)
        for place in loop(self.input.size):
            v.store(zero, self.input.slope, place, 0)
        for row, column in grid(rows, columns):
            source, target = self._starts(row, column)
            for c in loop(outputs):
                winner = v.load(self._winners, target + c, 0)
                slope = v.load(self.output.slope, target + c, 0)
                for n, corner in enumerate(self._corners):
                    won = v.where(v.floats(winner), "==", v.constant(corner), slope, zero)
                    v.store(won, unpooled, c, n, 0)
            for down in loop(KERNEL):
                for run in tiles(self._run, v.tile_size() // 4):
                    sums = Tile.zeros(len(run), 4)
                    for (c,) in sums.over(outputs):
                        weights = (v.spread(self._weight.value, c, down, k) for k in run)
                        sums.add_products(weights, [v.load(unpooled, c, n, 0) for n in range(4)])
                    for n, k in enumerate(run):
                        for corner, vector in zip(self._corners, sums[n], strict=True):
                            place = source + corner + down * self._row + k
                            v.add_to(vector, self.input.slope, place, 0)

    def _starts(self, row: Whole, column: Whole) -> tuple[Whole, Whole]:
        """The first place that a pooling reads, and the first that it writes."""
        _, columns, outputs = self.output.shape
        return 2 * (row * self._row + column * self._column), (row * columns + column) * outputs

    def _pool(self, candidates: list[Vector]) -> tuple[Vector, Vector]:
        """The highest and its corner. The first of equals wins, and any NaN gives NaN."""
        highest, winner = candidates[0], v.constant(0)
        for x, corner in zip(candidates[1:], self._corners[1:], strict=True):
            winner = v.where(x, ">", highest, v.constant(corner), winner)
            highest = v.where(x, ">", highest, x, highest)
        total = sum(candidates[1:], candidates[0])
        return v.where(total, "==", total, highest, total), winner


class Linear:
    """With ReLU, unless it is the last layer."""

    def __init__(self, weight: Parameter, bias: Parameter, x: Activation, last: bool) -> None:
        self._weight, self._bias, self.input, self._relu = weight, bias, x, not last
        self.output = Activation(len(bias.value))

    def forward(self, training: bool) -> None:
        for outputs in tiles(self.output.size, v.tile_size() // 2):
            sums = Tile([[v.spread(self._bias.value, c)] for c in outputs])
            for (k,) in sums.over(self.input.size):
                weights = (v.spread(self._weight.value, c, k) for c in outputs)
                sums.add_products(weights, [v.load(self.input.value, k, 0)])
            for n, c in enumerate(outputs):
                v.store(v.relu(*sums[n]) if self._relu else sums[n][0], self.output.value, c, 0)

    def backward(self) -> None:
        x, y, (weight, gradient) = self.input, self.output, self._weight
        y.undo_relu_and_bias(self._bias, self._relu)
        x.fill_by_image()
        for outputs in tiles(y.size, v.tile_size() // 2):
            for k, *_ in tiles(x.size, LANES):
                sums = Tile([[v.load(gradient, c, k)] for c in outputs])
                for (image,) in sums.over(LANES):
                    slopes = (v.spread(y.slope, c, image) for c in outputs)
                    sums.add_products(slopes, [v.load(x.by_image, image, k)])
                for n, c in enumerate(outputs):
                    v.store(sums[n][0], gradient, c, k)
        for inputs in tiles(x.size, v.tile_size() // 2):
            sums = Tile.zeros(len(inputs), 1)
            for (c,) in sums.over(y.size):
                sums.add_products((v.spread(weight, c, k) for k in inputs), [v.load(y.slope, c, 0)])
            for n, k in enumerate(inputs):
                v.store(sums[n][0], x.slope, k, 0)


def _margin(height: int, width: int) -> int:
    return 2 if min(height, width) < 32 else 0
