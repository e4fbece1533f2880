"""The `[data]` table of a scenario."""

from typing import Literal, Self

from pydantic import Field, model_validator

from netsim.settings import InputPath, Settings


class DataSettings(Settings):
    """Which images are learned, and how they are shared among the users."""

    name: Literal["cifar10", "cifar100", "mnist", "fashion_mnist", "synthetic", "custom"] = (
        "cifar10"
    )
    """The data set. `synthetic` is generated, and `custom` is read from `path`."""

    path: InputPath | None = None
    """Your own image folder or .npz file. Goes with `name = "custom"`."""

    image_size: int | None = Field(default=None, ge=4, le=1024)
    """Crop the images of your own folder to squares of this many pixels a side."""

    fallback: bool = True
    """Train on generated images, with a warning, when the data set cannot be had."""

    coupling: Literal["measured", "latent", "none"] = "measured"
    """Which traffic score sets a user's label skew: the warm-up's, the true one, or neither."""

    samples_per_user: int | None = Field(default=None, ge=1, le=10_000_000)
    """Training images of each user. By default, an equal share of the training set."""

    alpha_min: float = Field(default=0.01, ge=1e-6, le=1e6)
    """Dirichlet concentration of the user with the most skewed labels."""

    alpha_max: float = Field(default=80.0, ge=1e-6, le=1e6)
    """Dirichlet concentration of the user with the most even labels."""

    validation_share: float = Field(default=0.2, gt=0, lt=1)
    """Share of the test images set aside for validation. Accuracy is measured on the rest."""

    synthetic_samples: int = Field(default=50_000, ge=100, le=500_000)
    """Training images of the generated set. It has a fifth as many test images."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.require_ordered("alpha_min", "alpha_max")
        if self.name == "custom" and self.path is None:
            raise ValueError('name = "custom" needs path, an image folder or an .npz file')
        if self.name != "custom" and self.path is not None:
            raise ValueError(f'path goes with name = "custom", not with name = "{self.name}"')
        if self.image_size is not None and (self.path is None or self.path.suffix == ".npz"):
            raise ValueError("image_size applies only to your own image folder, given as path")
        return self
