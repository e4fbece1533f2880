"""A torch model's state as one flat float32 vector, and back."""

import numpy as np
import torch
from torch import nn

from fl.training.records import Layout


def trainable(model: nn.Module) -> list[torch.Tensor]:
    return [parameter for parameter in model.parameters() if parameter.requires_grad]


def layout_of(model: nn.Module) -> Layout:
    names = {id(t): name for name, t in reversed(model.state_dict(keep_vars=True).items())}
    return Layout(
        size=sum(tensor.numel() for tensor in _state(model)),
        trainable=sum(tensor.numel() for tensor in trainable(model)),
        shapes={names[id(tensor)]: tuple(tensor.shape) for tensor in _state(model)},
    )


def read_weights(model: nn.Module) -> np.ndarray:
    return torch.cat([tensor.detach().flatten().float() for tensor in _state(model)]).cpu().numpy()


@torch.no_grad()
def write_weights(model: nn.Module, weights: np.ndarray) -> None:
    state = _state(model)
    parts = torch.tensor(weights).split([tensor.numel() for tensor in state])
    for tensor, part in zip(state, parts, strict=True):
        tensor.copy_((part if tensor.is_floating_point() else part.round()).view(tensor.shape))


def _state(model: nn.Module) -> list[torch.Tensor]:
    """Trainable parameters first. A tensor that two layers share counts once."""
    tensors = (*trainable(model), *model.state_dict(keep_vars=True).values())
    return list({id(tensor): tensor for tensor in tensors if torch.is_tensor(tensor)}.values())
