"""The `[data]` table of a scenario."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fl.data.splits import Inputs, Task
from netsim.settings import InputPath, Settings


class DataSettings(Settings):
    """Which samples are learned, and how they are shared among the users."""

    name: Literal[
        "cifar10", "cifar100", "mnist", "fashion_mnist", "synthetic", "custom", "given"
    ] = "cifar10"
    """The data set. `synthetic` is generated, `custom` is at `path`, `given` is a `Data`."""

    path: InputPath | None = None
    """Your own image folder, .npz file, or LEAF's JSON. Goes with `name = "custom"`."""

    image_size: int | None = Field(default=None, ge=4, le=1024)
    """Crop the images of your own folder to squares of this many pixels a side."""

    inputs: Inputs | None = None
    """What your own inputs are. By default, their shape and values and the model tell."""

    task: Task | None = None
    """What your own targets are. By default, whole numbers and names are classes."""

    standardise: bool = True
    """Give each channel or column of your own inputs a mean of 0 and a deviation of 1."""

    layout: Literal["classes", "clients"] | None = None
    """What the first level of your image folder stands for, where the names do not tell."""

    client_array: str | None = Field(default=None, min_length=1)
    """The array of your .npz file that holds each sample's client. By default, `client_ids`."""

    test_share: float = Field(default=0.2, gt=0, lt=1)
    """Share of your own data that is held out, if it comes without a test set."""

    split_seed: int = Field(default=0, ge=0, lt=2**63)
    """The seed of that split. It is not the run's, so that all runs have one test set."""

    fallback: bool = True
    """Train on generated images, with a warning, when the data set cannot be had."""

    partition: Literal["dirichlet", "iid", "quantity", "shards"] | None = None
    """How samples are shared. By default by the data's own clients, or else by `dirichlet`."""

    coupling: Literal["measured", "latent", "none"] = "measured"
    """Which traffic score sets a user's label skew: the warm-up's, the true one, or neither."""

    samples_per_user: int | None = Field(default=None, ge=1, le=10_000_000)
    """Training samples of a user (the mean, under `quantity`). By default, an equal share."""

    alpha_min: float = Field(default=0.01, ge=1e-6, le=1e6)
    """Dirichlet concentration of the user with the most skewed labels."""

    alpha_max: float = Field(default=80.0, ge=1e-6, le=1e6)
    """Dirichlet concentration of the user with the most even labels."""

    quantity_alpha: float = Field(default=0.5, ge=1e-6, le=1e6)
    """Dirichlet concentration of the users' sizes under `quantity`. Lower is more unequal."""

    shards_per_user: int = Field(default=2, ge=1, le=10_000)
    """How many runs of the samples, sorted by label, each user gets under `shards`."""

    validation_share: float = Field(default=0.2, gt=0, lt=1)
    """Share of the test samples set aside for validation. Accuracy is measured on the rest."""

    synthetic_samples: int = Field(default=50_000, ge=100, le=500_000)
    """Training images of the generated set. It has a fifth as many test images."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.require_ordered("alpha_min", "alpha_max")
        if self.name == "custom" and self.path is None:
            raise ValueError('name = "custom" needs path, a folder or file of your own data')
        if self.name != "custom" and self.path is not None:
            raise ValueError(f'path goes with name = "custom", not with name = "{self.name}"')
        is_folder = self.path is not None and self.path.suffix not in (".npz", ".json")
        for key in ("image_size", "layout"):
            if getattr(self, key) is not None and not is_folder:
                raise ValueError(f"{key} applies only to your own image folder, given as path")
        for key in ("inputs", "task", "standardise", "client_array", "test_share", "split_seed"):
            if self.path is None and getattr(self, key) != DataSettings.model_fields[key].default:
                raise ValueError(
                    f"{key} applies only to your own data, given as path; "
                    "in Python, hapsfl.Data takes its options as arguments"
                )
        return self
