"""The loss that a model is trained on: a built-in one or the user's."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from fl.data.catalog import Shape
from fl.training.autograd.build import made_up_inputs, made_up_targets
from fl.training.autograd.outputs import Outputs
from fl.training.models import describe
from fl.training.scores import loss_of
from fl.training.settings import TrainingSettings
from netsim.errors import InputError
from netsim.parts import blame, load_object

_BUILT_IN: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "cross_entropy": nn.functional.cross_entropy,
    "mse": nn.functional.mse_loss,
    "mae": nn.functional.l1_loss,
}


class Objective:
    """A built-in loss is of the prediction. The user's gets the model's output just as it is."""

    def __init__(self, settings: TrainingSettings, model: nn.Module, shape: Shape) -> None:
        self._loss = loss_of(settings, shape)
        self.is_own = self._loss not in _BUILT_IN
        with blame("training.model", settings.model, f"does not work on {describe(shape)}"):
            self.outputs = Outputs(model, shape, needed=not self.is_own)
        if self.is_own:
            self._own = load_object(self._loss, "training.loss")
            self._check(model, shape)

    def __call__(self, outputs: Any, targets: Tensor) -> Tensor:
        """The mean over a batch."""
        if self.is_own:
            return self.values(outputs, targets).mean()
        return _BUILT_IN[self._loss](self.outputs.prediction(outputs), targets)

    def values(self, outputs: Any, targets: Tensor) -> Tensor:
        """What the user's loss gives: the batch's mean, or a value for each sample."""
        with blame("training.loss", self._loss, "failed"):
            if isinstance(self._own, nn.BCEWithLogitsLoss | nn.BCELoss):  # These refuse integers.
                targets = targets.to(outputs.dtype).reshape_as(outputs)
            values = self._own(outputs, targets)
            if not isinstance(values, Tensor):
                raise TypeError(f"it returns a {type(values).__name__}, not a tensor")
            if values.numel() == 1:
                return values.reshape(())
            return values.reshape(len(targets), -1).mean(dim=1)

    def to(self, device: torch.device) -> None:
        if self.is_own and isinstance(self._own, nn.Module):
            self._own.to(device)

    def _check(self, model: nn.Module, shape: Shape) -> None:
        if inspect.isclass(self._own):
            with blame("training.loss", self._loss, "could not be made"):
                self._own = self._own()
        last_layer = self.outputs.last_layer.get(True)
        wants_logits = self._own is nn.functional.cross_entropy or isinstance(
            self._own, nn.CrossEntropyLoss | nn.BCEWithLogitsLoss
        )
        if last_layer and wants_logits:
            raise InputError(f"training.loss expects logits, but the model ends in a {last_layer}")
        inputs = made_up_inputs(shape, 2)
        targets = made_up_targets(shape, 2).reshape(2, *self.outputs.target_shape)
        once, twice = (
            self(model.eval()(torch.cat([inputs] * copies)), torch.cat([targets] * copies))
            for copies in (1, 2)
        )
        if not once.requires_grad:
            raise InputError("training.loss has no gradient with respect to the model's weights")
        if (
            once != 0
            and once.isfinite()
            and torch.isclose(twice / once, torch.tensor(2.0).to(once))
        ):
            raise InputError(
                "training.loss sums over the batch; return the mean, or a value for each sample"
            )
