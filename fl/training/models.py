"""The size of a model, which is all that a run without training needs of it."""

from fl.data.catalog import Shape
from fl.training.records import Layout


def model_layout(model: str, shape: Shape) -> Layout:
    """The layout of `model`'s weights for images of `shape`."""
    from fl.training.architectures import build_model
    from fl.training.state import layout_of

    return layout_of(build_model(model, shape, seed=0))
