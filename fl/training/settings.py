"""The `[training]` table of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.parts import Named, Options
from netsim.settings import Settings

IMAGE_MODELS = ("cnn", "lenet5", "resnet18")
BUILT_IN_MODELS = (*IMAGE_MODELS, "linear", "mlp")
FLOAT32_MODELS = ("lenet5", "linear")
BUILT_IN_LOSSES = ("cross_entropy", "mse", "mae")
BUILT_IN_LOCAL = {
    "fedprox": "fl.training.local.fedprox:FedProx",
    "scaffold": "fl.training.local.scaffold:Scaffold",
}


class TrainingSettings(Settings):
    """The model, how long it is trained, and each client's optimiser."""

    enabled: bool = True
    """Whether to train. If not, the network and the selection run alone, with no data set."""

    rounds: int = Field(default=30, ge=1, le=100_000)
    """Number of rounds."""

    target_accuracy: float | None = Field(default=None, gt=0, le=1)
    """Stop after the first round that reaches this accuracy, a share between 0 and 1."""

    time_budget_s: float | None = Field(default=None, gt=0)
    """Stop after the first round that ends this many simulated seconds after round 0 began."""

    evaluate_every: int = Field(default=1, ge=1, le=100_000)
    """Rounds between passes over the test set. The last round always has one. The others' test
    scores are empty, and no target counts as reached in them."""

    model: Annotated[str, Named(*BUILT_IN_MODELS)] = "cnn"
    """`cnn`, `lenet5`, `resnet18`, `linear`, `mlp`, or your own as `file.py:factory`."""

    loss: Annotated[str | None, Named(*BUILT_IN_LOSSES)] = None
    """`cross_entropy`, `mse`, `mae` or your own. Unset, the first for classes and else `mse`."""

    local: Annotated[str, Named(*BUILT_IN_LOCAL)] = "fedprox"
    """How a client trains: `fedprox`, `scaffold`, or your own as `file.py:Class`."""

    options: Options = Field(default_factory=dict)
    """Arguments of your own `local`."""

    send: Literal["all", "trainable"] = "all"
    """What travels: the model's whole state, or all but its frozen layers."""

    backbone: Literal["resnet18"] | None = None
    """A frozen, pretrained network. The model then gets its 512 features in place of the image."""

    backbone_pixels: int = Field(default=96, ge=32, le=512)
    """The side to which images are resized for the backbone."""

    precision: Literal["float32", "bfloat16"] = "float32"
    """That of the products in a model's layers. Weights and their updates are always float32."""

    epochs: int = Field(default=4, ge=1, le=1000)
    """Passes of a client over its data in a round (E)."""

    batch_size: int = Field(default=32, ge=1, le=1_000_000)
    """Samples in a step. The last batch of an epoch may be smaller."""

    learning_rate: float = Field(default=1e-3, gt=0, le=1e6)
    """Step size of each client's SGD."""

    momentum: float = Field(default=0.9, ge=0, lt=1)
    """Momentum of each client's SGD. It starts from rest in every round."""

    proximal: float = Field(default=0.1, ge=0, le=1e6)
    """FedProx's pull towards the received model (tau). 0 gives FedAvg."""

    def tests_after(self, round_index: int) -> bool:
        """Whether that round, counted from 0, has a test pass even if it is not the last."""
        return (round_index + 1) % self.evaluate_every == 0

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.backbone and self.model in IMAGE_MODELS:
            raise ValueError(
                f'backbone gives features, but model = "{self.model}" needs images; '
                'set model to "linear", "mlp" or your own'
            )
        if self.precision == "bfloat16" and self.model in FLOAT32_MODELS:
            raise ValueError(
                f'model = "{self.model}" is computed in float32 only; remove precision = "bfloat16"'
            )
        if self.options and self.local in BUILT_IN_LOCAL:
            raise ValueError(f'options are for your own local, and "{self.local}" takes none')
        return self
