"""The size of a model, which is all that a run without training needs of it."""

from fl.data.catalog import Shape
from fl.training.pool import ONE_AT_A_TIME
from fl.training.records import Layout


def model_layout(model: str, shape: Shape) -> Layout:
    """The layout of `model`'s weights for images of `shape`. For `cnn`, torch is not imported."""
    if model == "cnn":
        size = _cnn_size(shape)
        return Layout(size=size, trainable=size)

    from fl.training.architectures import build_model
    from fl.training.state import layout_of

    with ONE_AT_A_TIME:
        return layout_of(build_model(model, shape, seed=0))


def _cnn_size(shape: Shape) -> int:
    """Each channel of a convolution has a kernel, a bias, and GroupNorm's gain and shift."""
    positions = ((shape.height // 4 + 1) // 2) * ((shape.width // 4 + 1) // 2)
    convolutions = 32 * (shape.channels * 4 * 4 + 3) + 64 * (32 * 3 * 3 + 3)
    return convolutions + shape.classes * (64 * positions + 1)
