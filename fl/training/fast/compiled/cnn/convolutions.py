"""The two convolutions. A tile of sums is 32 channels wide, and as a rule 8 images high."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.cnn.activations import BLOCK, IMAGES, Paired, load32, pairs, store32
from fl.training.fast.compiled.kernel import Index, entry, grid, loop, tiles
from fl.training.fast.compiled.vectors import LANES, Tile
from fl.training.fast.network import Parameter, buffer


class PatchConv:
    """4 x 4 with a stride of 4. Its input has too few channels to pair, so rows are paired."""

    def __init__(self, weight: Parameter, bias: Parameter, rows: int, columns: int) -> None:
        self._weight, self._gradient = (array.reshape(4, -1, 32) for array in weight)
        self._bias, self._rows, self._columns = bias.value, rows, columns
        self._run = self._weight.shape[1]  # the values in one row of a patch
        self._paired_weight = pairs(2, self._run, 32)
        self._by_row = pairs(2 * rows, BLOCK, columns * self._run)
        self._by_image = pairs(4 * rows, BLOCK // 2, columns * self._run)
        self.output, self.slope = buffer(rows * columns, BLOCK, 32), Paired(rows * columns, 32)

    def prepare(self) -> None:
        for half, k in grid(2, self._run):
            upper, lower = (load32(self._weight, 2 * half + i, k, 0) for i in (0, 1))
            store32([*map(v.pair, upper, lower)], self._paired_weight, half, k, 0)

    def forward(self, images: np.ndarray, rows: np.ndarray, training: bool) -> None:
        self._gather(images, rows, training)
        for row, column in grid(self._rows, self._columns):
            sums = Tile([load32(self._bias, 0)] * BLOCK)
            for half, k in sums.over(2, self._run):
                across = column * self._run + k
                x = (v.spread(self._by_row, 2 * row + half, i, across) for i in IMAGES)
                sums.add_products(x, load32(self._paired_weight, half, k, 0))
            for i in IMAGES:
                store32(sums[i], self.output, row * self._columns + column, i, 0)

    def backward(self) -> None:
        for down in loop(4):
            for run in tiles(self._run, 12):
                sums = Tile([load32(self._gradient, down, k, 0) for k in run])
                for row, column, two in sums.over(self._rows, self._columns, BLOCK // 2):
                    left = column * self._run
                    x = (v.spread(self._by_image, 4 * row + down, two, left + k) for k in run)
                    slope = load32(self.slope.by_image, row * self._columns + column, two, 0)
                    sums.add_products(x, slope)
                for n, k in enumerate(run):
                    store32(sums[n], self._gradient, down, k, 0)

    def _gather(self, images: np.ndarray, rows: np.ndarray, training: bool) -> None:
        for two, half in grid(BLOCK // 2, 2 * self._rows):
            chosen = [entry(rows, 2 * two + i) for i in (0, 1)]
            for k, *_ in tiles(self._by_row.shape[-1], LANES):
                x = [[v.load(images, image, 2 * half + r, k) for r in (0, 1)] for image in chosen]
                for i in (0, 1):
                    v.store(v.pair(*x[i]), self._by_row, half, 2 * two + i, k)
                    if training:
                        v.store(v.pair(x[0][i], x[1][i]), self._by_image, 2 * half + i, two, k)


class StridedConv:
    """3 x 3, stride 2, padding 1, from 32 channels to 64. Padding is skipped."""

    TAP, SOURCE, TARGET = range(3)

    def __init__(self, weight: Parameter, bias: Parameter, rows: int, columns: int) -> None:
        self._weight, self._gradient = (array.reshape(9, 32, 64) for array in weight)
        self._bias = bias.value
        self._paired_weight, self._transposed = pairs(2, 9, 16, 32), pairs(9, 32, 32)
        centres = list(product(range(0, rows, 2), range(0, columns, 2)))
        self._links = np.array(
            [
                (tap, (row + down) * columns + column + right, target)
                for target, (row, column) in enumerate(centres)
                for tap, (down, right) in enumerate(product((-1, 0, 1), repeat=2))
                if 0 <= row + down < rows and 0 <= column + right < columns
            ]
        )
        self.input, self.input_slope = Paired(rows * columns, 32), buffer(rows * columns, BLOCK, 32)
        self.output, self.slope = buffer(len(centres), BLOCK, 64), Paired(len(centres), 64)

    def prepare(self, training: bool) -> None:
        for half, tap, k in grid(2, 9, 16):
            first, second = (load32(self._weight, tap, k + i, 32 * half) for i in (0, LANES))
            store32([*map(v.pair, first, second)], self._paired_weight, half, tap, k, 0)
        if not training:
            return
        for tap, k, half in grid(9, 2, 2):
            rows = [load32(self._weight, tap, k * LANES + i, 32 * half) for i in range(LANES)]
            for i, column in enumerate(v.transposed([v.pair(*row) for row in rows])):
                v.store(column, self._transposed, tap, half * LANES + i, k * LANES)

    def forward(self) -> None:
        for half, target in grid(2, len(self.output)):
            sums = Tile([load32(self._bias, 32 * half)] * BLOCK)
            for tap, source, _ in self._linked(sums, self.TARGET, target):
                for (k,) in sums.over(16):
                    x = (v.spread(self.input.by_channel, source, i, k) for i in IMAGES)
                    sums.add_products(x, load32(self._paired_weight, half, tap, k, 0))
            for i in IMAGES:
                store32(sums[i], self.output, target, i, 32 * half)

    def backward(self) -> None:
        for tap, half in grid(9, 2):
            for channels in tiles(32, 8):
                sums = Tile([load32(self._gradient, tap, k, 32 * half) for k in channels])
                for _, source, target in self._linked(sums, self.TAP, tap):
                    for two in range(BLOCK // 2):
                        x = (v.spread(self.input.by_image, source, two, k) for k in channels)
                        sums.add_products(x, load32(self.slope.by_image, target, two, 32 * half))
                for n, k in enumerate(channels):
                    store32(sums[n], self._gradient, tap, k, 32 * half)
        for source in loop(len(self.input_slope)):
            sums = Tile.zeros(BLOCK, 2)
            for tap, _, target in self._linked(sums, self.SOURCE, source):
                for (k,) in sums.over(32):
                    slope = (v.spread(self.slope.by_channel, target, i, k) for i in IMAGES)
                    sums.add_products(slope, load32(self._transposed, tap, k, 0))
            for i in IMAGES:
                store32(sums[i], self.input_slope, source, i, 0)

    def _linked(self, sums: Tile, part: int, which: Index) -> Iterator[list[Index]]:
        """A loop over the links (tap, source, target) whose `part` is `which`."""
        links = self._links[self._links[:, part].argsort(kind="stable")]
        starts = links[:, part].searchsorted(np.arange(max(9, len(self.input_slope)) + 1))
        for (link,) in sums.over((entry(starts, which), entry(starts, which + 1))):
            yield [entry(links, link, column) for column in range(3)]
