"""How the layers hand their results on: 32 channels of two images at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from fl.training.fast.compiled import vectors as v
from fl.training.fast.compiled.kernel import Whole
from fl.training.fast.compiled.vectors import LANES, Vector
from fl.training.fast.network import buffer

BLOCK = 8
IMAGES = range(BLOCK)

#: Takes a position, the number of a pair of images, a first channel, and two vectors an image.
Sink = Callable[[Whole, Whole, Whole, Sequence[Sequence[Vector]]], None]


class Paired:
    """An activation or its gradient in bfloat16. A channel is paired with the 16th after it."""

    def __init__(self, positions: int, channels: int) -> None:
        self.by_channel = pairs(positions, BLOCK, channels // 2)
        self.by_image = pairs(positions, BLOCK // 2, channels)

    def sink(self, by_channel: bool, by_image: bool) -> Sink:
        def receive(p: Whole, two: Whole, c: Whole, images: Sequence[Sequence[Vector]]) -> None:
            if by_channel:
                for i, image in enumerate(images):
                    v.store(v.pair(*image), self.by_channel, p, 2 * two + i, c // 2)
            if by_image:
                store32([*map(v.pair, *images)], self.by_image, p, two, c)

        return receive


def pairs(*shape: int) -> np.ndarray:
    return buffer(*shape).view(np.int32)


def load32(array: np.ndarray, *index: Whole) -> list[Vector]:
    return [v.load(array, *index[:-1], index[-1] + lane) for lane in (0, LANES)]


def store32(vectors: Sequence[Vector], array: np.ndarray, *index: Whole) -> None:
    for vector, lane in zip(vectors, (0, LANES), strict=True):
        v.store(vector, array, *index[:-1], index[-1] + lane)
