"""The size of a model, which is all that a run without training needs of it."""

import math
from collections.abc import Mapping

import numpy as np

from fl.data.catalog import Shape
from fl.training.pool import ONE_AT_A_TIME
from fl.training.records import Layout
from fl.training.settings import TrainingSettings


def model_layout(settings: TrainingSettings | str, shape: Shape) -> Layout:
    """The layout of the model's weights for data of `shape`. For `cnn`, torch is not imported."""
    model = settings if isinstance(settings, str) else settings.model
    if model == "cnn":
        return cnn_layout(shape.channels, shape.height, shape.width, shape.classes)

    from fl.training.architectures import build_model
    from fl.training.state import layout_of

    with ONE_AT_A_TIME:
        return layout_of(build_model(model, shape, seed=0))


def extra_bits(
    settings: TrainingSettings, shape: Shape, broadcast: Mapping[str, np.ndarray]
) -> int:
    """What local training adds to an upload."""
    return 0


def cnn_layout(channels: int, height: int, width: int, outputs: int) -> Layout:
    positions = ((height // 4 + 1) // 2) * ((width // 4 + 1) // 2)
    weights = {
        "conv1": (32, channels, 4, 4),
        "norm1": (32,),
        "conv2": (64, 32, 3, 3),
        "norm2": (64,),
        "linear": (outputs, 64 * positions),
    }
    shapes = {}
    for layer, shape in weights.items():
        shapes |= {f"{layer}.weight": shape, f"{layer}.bias": shape[:1]}
    size = sum(map(math.prod, shapes.values()))
    return Layout(size, size, shapes)
