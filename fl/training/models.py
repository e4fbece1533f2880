"""The size of a model, which is all that a run without training needs of it."""

import math

from fl.data.catalog import Shape
from fl.training.records import Layout


def model_layout(model: str, shape: Shape) -> Layout:
    """The layout of `model`'s weights for images of `shape`. For `cnn`, torch is not imported."""
    if model == "cnn":
        size = sum(map(math.prod, cnn_parameters(shape).values()))
        return Layout(size=size, trainable=size)

    from fl.training.architectures import build_model
    from fl.training.state import layout_of

    return layout_of(build_model(model, shape, seed=0))


def cnn_parameters(shape: Shape) -> dict[str, tuple[int, ...]]:
    """The parameters of `cnn` in torch's order, with the inputs of `linear` not flattened."""
    rows, columns = (shape.height // 4 + 1) // 2, (shape.width // 4 + 1) // 2
    return {
        "conv1.weight": (32, shape.channels, 4, 4),
        **dict.fromkeys(("conv1.bias", "norm1.weight", "norm1.bias"), (32,)),
        "conv2.weight": (64, 32, 3, 3),
        **dict.fromkeys(("conv2.bias", "norm2.weight", "norm2.bias"), (64,)),
        "linear.weight": (shape.classes, 64, rows, columns),
        "linear.bias": (shape.classes,),
    }
