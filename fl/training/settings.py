"""The `[training]` table of a scenario."""

from difflib import get_close_matches

from pydantic import Field, field_validator

from netsim.parts.plugins import is_reference
from netsim.settings import Settings

BUILT_IN_MODELS = ("cnn", "lenet5", "resnet18")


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

    model: str = "cnn"
    """`cnn`, `lenet5`, `resnet18`, or your own as `module:factory` or `file.py:factory`."""

    epochs: int = Field(default=4, ge=1, le=1000)
    """Passes of a client over its data in a round (E)."""

    batch_size: int = Field(default=32, ge=1, le=1_000_000)
    """Images in a step. The last batch of an epoch may be smaller."""

    learning_rate: float = Field(default=1e-3, gt=0, le=1e6)
    """Step size of each client's SGD."""

    momentum: float = Field(default=0.9, ge=0, lt=1)
    """Momentum of each client's SGD. It starts from rest in every round."""

    proximal: float = Field(default=0.1, ge=0, le=1e6)
    """FedProx's pull towards the received model (tau). 0 gives FedAvg."""

    @field_validator("model")
    @classmethod
    def _built_in_or_reference(cls, model: str) -> str:
        name = model.strip().lower()
        if name in BUILT_IN_MODELS:
            return name
        if is_reference(model):
            return model
        choices = f"{', '.join(BUILT_IN_MODELS)}, module:factory or file.py:factory"
        nearest = get_close_matches(name, BUILT_IN_MODELS, n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"{model!r} is not {choices}{hint}")
