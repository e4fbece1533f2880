"""`linear`, forward and backward."""

import math

import numpy as np

from fl.data.catalog import Shape
from fl.training.fast.network import Network, Parameter, buffer


class LinearModel(Network):
    IMAGE_AXIS = 0
    INFERENCE_BATCH = 256

    def __init__(self, named: dict[str, Parameter], shape: Shape, images: int) -> None:
        self.input = buffer(images, math.prod(shape.features))
        self.layers = [OnlyLayer(named["linear.weight"], named["linear.bias"], self.input)]

    @staticmethod
    def arrange_images(images: np.ndarray) -> np.ndarray:
        return images.reshape(len(images), -1).astype(np.float32, copy=False)

    @staticmethod
    def arrange_parameter(name: str, tensor: np.ndarray, shape: Shape) -> np.ndarray:
        if shape.image and name == "linear.weight":
            channels_last = tensor.reshape(-1, *shape.features).transpose(0, 2, 3, 1)
            return channels_last.reshape(tensor.shape)
        return tensor


class OnlyLayer:
    """Nothing comes before it, so its input needs no gradient."""

    def __init__(self, weight: Parameter, bias: Parameter, x: np.ndarray) -> None:
        self._weight, self._bias, self._x = weight, bias, x
        self.output = buffer(len(x), len(bias.value))

    def forward(self) -> None:
        np.matmul(self._x, self._weight.value.T, out=self.output)
        self.output += self._bias.value

    def backward(self) -> None:
        self.output.sum(axis=0, out=self._bias.gradient)
        np.matmul(self.output.T, self._x, out=self._weight.gradient)
