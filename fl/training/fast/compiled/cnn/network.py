"""The layers in their order, and the classifier."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from fl.data.catalog import Shape
from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.cnn.activations import BLOCK, IMAGES, load32, store32
from fl.training.fast.compiled.cnn.convolutions import PatchConv, StridedConv
from fl.training.fast.compiled.cnn.group_norm import NormRelu
from fl.training.fast.compiled.kernel import Whole, grid, loop, tiles
from fl.training.fast.compiled.vectors import LANES, Tile, Vector
from fl.training.fast.network import Parameter, buffer


class BfloatCnn:
    BLOCK: ClassVar[int] = BLOCK

    def __init__(self, named: dict[str, Parameter], shape: Shape) -> None:
        def layer(name: str) -> tuple[Parameter, Parameter]:
            return named[f"{name}.weight"], named[f"{name}.bias"]

        rows, columns = shape.height // 4, shape.width // 4
        self._conv1 = PatchConv(*layer("conv1"), rows, columns)
        self._norm1 = NormRelu(*layer("norm1"), named["conv1.bias"], self._conv1.output)
        self._conv2 = StridedConv(*layer("conv2"), rows, columns)
        self._norm2 = NormRelu(*layer("norm2"), named["conv2.bias"], self._conv2.output)
        self._linear = Linear(*layer("linear"))
        self.logits = self._linear.output

    @staticmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        return images.reshape(*images.shape[:2], -1)

    @staticmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        if name == "linear.weight":
            return tensor.reshape(shape.classes, 64, -1).transpose(2, 0, 1)
        return tensor.transpose(2, 3, 1, 0) if tensor.ndim == 4 else tensor

    def prepare(self, training: bool) -> None:
        self._conv1.prepare()
        self._conv2.prepare(training)

    def forward(self, images: np.ndarray, rows: np.ndarray, training: bool) -> None:
        self._conv1.forward(images, rows, training)
        self._norm1.forward(self._conv2.input.sink(by_channel=True, by_image=training))
        self._conv2.forward()
        self._norm2.forward(self._linear.receive)
        self._linear.forward()

    def backward(self) -> None:
        conv1, conv2 = self._conv1, self._conv2
        self._linear.backward()
        self._norm2.backward(self._linear.input, conv2.slope.sink(by_channel=True, by_image=True))
        conv2.backward()
        self._norm1.backward(conv2.input_slope, conv1.slope.sink(by_channel=False, by_image=True))
        conv1.backward()


class Linear:
    """Its weight is (position, class, channel). The input's gradient replaces the input."""

    def __init__(self, weight: Parameter, bias: Parameter) -> None:
        self._weight, self._bias = weight, bias
        self.input = buffer(len(weight.value), BLOCK, 64)
        self.output = buffer(len(bias.value), LANES)

    def receive(self, p: Whole, two: Whole, c: Whole, images: Sequence[Sequence[Vector]]) -> None:
        for i, image in enumerate(images):
            store32(image, self.input, p, 2 * two + i, c)

    def forward(self) -> None:
        for labels in tiles(len(self.output), 2):
            sums = Tile.zeros(BLOCK, len(labels))
            for p, c in sums.over(len(self.input), 64 // LANES):
                weights = [v.load(self._weight.value, p, label, c * LANES) for label in labels]
                sums.add_products((v.load(self.input, p, i, c * LANES) for i in IMAGES), weights)
            for i in IMAGES:
                for label, vector in zip(labels, sums[i], strict=True):
                    logit = v.total(vector) + v.spread(self._bias.value, label)
                    v.store_one(logit, self.output, label, i)

    def backward(self) -> None:
        classes, (weight, gradient) = len(self.output), self._weight
        for label in loop(classes):
            bias = v.spread(self._bias.gradient, label)
            slopes = (v.spread(self.output, label, i) for i in IMAGES)
            v.store_one(sum(slopes, bias), self._bias.gradient, label)
        for p, half in grid(len(self.input), 2):
            c = 32 * half
            for labels in tiles(classes, 10):
                sums = Tile([load32(gradient, p, label, c) for label in labels])
                for (image,) in sums.over(BLOCK):
                    slopes = (v.spread(self.output, label, image) for label in labels)
                    sums.add_products(slopes, load32(self.input, p, image, c))
                for n, row in enumerate(labels):
                    store32(sums[n], gradient, p, row, c)
            sums = Tile.zeros(BLOCK, 2)
            for (label,) in sums.over(classes):
                slopes = (v.spread(self.output, label, i) for i in IMAGES)
                sums.add_products(slopes, load32(weight, p, label, c))
            for i in IMAGES:
                store32(sums[i], self.input, p, i, c)
