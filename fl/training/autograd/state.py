"""A torch model's state as one flat float32 vector, and back."""

import numpy as np
import torch
from torch import nn

from fl.training.records import Layout


class State:
    """The tensors that travel, trainable ones first. One that two layers share counts once.

    With `send` = "trainable", frozen parameters stay on the device. So do the buffers of wholly
    frozen layers, whose running statistics are therefore no longer updated.
    """

    def __init__(self, model: nn.Module, send: str) -> None:
        self._model = model
        self._needs_gradient = {name: p.requires_grad for name, p in model.named_parameters()}
        trainable = [name for name, needs in self._needs_gradient.items() if needs]
        tensors = _tensors(self._model)
        staying = _freeze(model) if send == "trainable" else set()
        self._first = {n: t.detach().clone() for n, t in tensors.items() if id(t) in staying}
        self._names = [n for n in dict.fromkeys([*trainable, *tensors]) if n not in self._first]
        self.layout = Layout(
            size=sum(tensors[name].numel() for name in self._names),
            trainable=sum(tensors[name].numel() for name in trainable),
            shapes={name: tuple(tensors[name].shape) for name in self._names},
        )

    def read(self, model: nn.Module) -> np.ndarray:
        """From the model, or from a copy of it."""
        tensors = _tensors(model)
        if {name: tuple(tensors[name].shape) for name in self._names} != self.layout.shapes:
            raise ValueError("the model's tensors have changed their shapes")
        return torch.cat([tensors[n].detach().flatten().float() for n in self._names]).cpu().numpy()

    @torch.no_grad()
    def write(self, weights: np.ndarray) -> None:
        """Also undoes whatever else the last client did to the tensors."""
        tensors = _tensors(self._model)
        for name, values in self.layout.named(weights).items():
            part = torch.tensor(values)
            tensors[name].copy_(part if tensors[name].is_floating_point() else part.round())
        for name, first in self._first.items():
            tensors[name].copy_(first)
        for name, needs in self._needs_gradient.items():
            tensors[name].requires_grad_(needs).grad = None


def _tensors(model: nn.Module) -> dict[str, torch.Tensor]:
    """Looked up anew each time, since a layer may replace its buffer rather than write to it."""
    parameters = dict(model.named_parameters())
    names = {id(parameter): name for name, parameter in parameters.items()}
    state = model.state_dict(keep_vars=True)
    found = {names.setdefault(id(t), n): t for n, t in state.items() if torch.is_tensor(t)}
    return found | parameters


def _freeze(model: nn.Module) -> set[int]:
    """Hold the running statistics of frozen layers still. Gives the ids of all frozen tensors."""
    frozen = {id(parameter) for parameter in model.parameters() if not parameter.requires_grad}
    for layer in model.modules():
        if (parameters := {id(p) for p in layer.parameters()}) and parameters <= frozen:
            frozen.update(map(id, layer.buffers()))
    for layer in model.modules():
        if id(getattr(layer, "running_mean", None)) in frozen:
            layer.register_forward_pre_hook(_use_running_statistics)
    return frozen


def _use_running_statistics(layer: nn.Module, inputs: object) -> None:
    layer.eval()
