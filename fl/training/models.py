"""The size and the cost of a model, which is all that a run without training needs of it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fl.data.catalog import Shape
from fl.training.pool import ONE_AT_A_TIME
from fl.training.pretrained.features import feature_shape
from fl.training.records import Layout
from fl.training.settings import BUILT_IN_MODELS, IMAGE_MODELS, TrainingSettings
from netsim.errors import InputError


def model_layout(settings: TrainingSettings | str, shape: Shape) -> Layout:
    """For data of `shape`. For `cnn`, `lenet5` and `linear`, torch is not imported."""
    if isinstance(settings, str):
        settings = TrainingSettings(model=settings)
    shape = feature_shape(shape) if settings.backbone else shape
    if layout := known_layout(settings.model, shape):
        return layout

    from fl.training.autograd.backend import Autograd

    with ONE_AT_A_TIME:
        return Autograd(settings, shape, 0, "cpu").layout()


def extra_bits(
    settings: TrainingSettings, shape: Shape, broadcast: Mapping[str, np.ndarray]
) -> int:
    """What local training adds to an upload. For `fedprox`, torch is not imported."""
    if settings.local == "fedprox":
        return 0

    from fl.training.autograd.backend import Autograd

    shape = feature_shape(shape) if settings.backbone else shape
    with ONE_AT_A_TIME:
        return Autograd(settings, shape, 0, "cpu").rehearse(broadcast).accept()


def known_layout(model: str, shape: Shape) -> Layout | None:
    """That of `cnn`, `lenet5` or `linear`, in closed form. None if the images are too small."""
    check_fit(model, shape)
    side = min(shape.height, shape.width)
    if model == "cnn" and side >= 4:
        layout = _cnn(shape.channels, shape.height, shape.width, shape.outputs)
    elif model == "lenet5" and side >= 12:
        layout = _lenet5(shape.channels, shape.height, shape.width, shape.outputs)
    elif model == "linear":
        layout = _layout({"linear": ((shape.outputs, math.prod(shape.features)), 1)})
    else:
        return None
    return replace(layout, relative_cost=layout.operations / reference_operations(shape))


def reference_operations(shape: Shape) -> int:
    """Those of `cnn` on this data or, if that is no images, on CIFAR-10."""
    if shape.image and min(shape.height, shape.width) >= 4:
        return _cnn(shape.channels, shape.height, shape.width, shape.outputs).operations
    return _cnn(3, 32, 32, 10).operations


def check_fit(model: str, shape: Shape) -> None:
    if model in BUILT_IN_MODELS and shape.dtype == "int64":
        raise InputError(
            f'training.model = "{model}" cannot read tokens, and the data is {describe(shape)}. '
            "Give a model with an nn.Embedding or, if the numbers are quantities, set the data's "
            'inputs = "features"'
        )
    if model in IMAGE_MODELS and not shape.image:
        raise InputError(
            f'training.model = "{model}" needs images, but the data is {describe(shape)}. '
            'Choose "mlp", "linear" or your own model, or set data.inputs = "images"'
        )


def describe(shape: Shape) -> str:
    size = " x ".join(map(str, shape.features))
    values = "whole numbers" if shape.dtype == "int64" else "values"
    inputs = f"{size} images" if shape.image else f"samples of {size} {values}"
    targets = f"in {shape.classes} classes" if shape.classes else f"with targets of {shape.targets}"
    return f"{inputs} {targets}"


def _cnn(channels: int, height: int, width: int, outputs: int) -> Layout:
    rows, columns = height // 4, width // 4
    positions = ((rows + 1) // 2) * ((columns + 1) // 2)
    return _layout(
        {
            "conv1": ((32, channels, 4, 4), rows * columns),
            "norm1": ((32,), 0),
            "conv2": ((64, 32, 3, 3), positions),
            "norm2": ((64,), 0),
            "linear": ((outputs, 64 * positions), 1),
        }
    )


def _lenet5(channels: int, height: int, width: int, outputs: int) -> Layout:
    padding = 2 if min(height, width) < 32 else 0
    first = [side + 2 * padding - 4 for side in (height, width)]
    second = [side // 2 - 4 for side in first]
    return _layout(
        {
            "conv1": ((6, channels, 5, 5), math.prod(first)),
            "conv2": ((16, 6, 5, 5), math.prod(second)),
            "linear1": ((120, 16 * math.prod(side // 2 for side in second)), 1),
            "linear2": ((84, 120), 1),
            "linear3": ((outputs, 84), 1),
        }
    )


def _layout(layers: dict[str, tuple[tuple[int, ...], int]]) -> Layout:
    """From the shape of each layer's weight, and the positions at which it is multiplied."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name, (weight, _) in layers.items():
        shapes |= {f"{name}.weight": weight, f"{name}.bias": weight[:1]}
    size = sum(map(math.prod, shapes.values()))
    operations = sum(math.prod(weight) * positions for weight, positions in layers.values())
    return Layout(size, size, shapes, operations)
