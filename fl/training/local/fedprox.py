"""FedProx (Li et al., MLSys 2020), by SGD with momentum. With no proximal term it is FedAvg."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from fl.training.local.client import Client

#: A smaller tensor stays in the cache between torch's passes over it.
FUSED_SIZE = 32_768


class FedProx:
    """With g a batch's gradient and q the received weights, a step is
    v = momentum v + g + proximal (w - q), then w = w - learning_rate v. v starts at 0.
    """

    def train(
        self, model: nn.Module, batches: Iterable[tuple[Tensor, Tensor]], client: Client
    ) -> None:
        parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
        weights = [parameter.detach() for parameter in parameters]
        anchors = [weight.clone() for weight in weights]
        velocities = [torch.zeros_like(weight) for weight in weights]
        rates = np.array([client.momentum, client.proximal, -client.learning_rate], np.float32)
        for inputs, targets in batches:
            loss = client.loss(model(inputs), targets)
            gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
            for weight, gradient, anchor, velocity in zip(
                weights, gradients, anchors, velocities, strict=True
            ):
                if weight.numel() >= FUSED_SIZE and _is_plain(weight) and _is_plain(gradient):
                    from fl.training.local import fused  # A small model needs no compiler.

                    fused.step(rates, weight, gradient, anchor, velocity)
                else:
                    velocity.mul_(client.momentum).add_(gradient)
                    velocity.add_(weight - anchor, alpha=client.proximal)
                    weight.sub_(velocity, alpha=client.learning_rate)


def _is_plain(tensor: Tensor) -> bool:
    kind = tensor.is_cpu, tensor.dtype, tensor.layout
    return kind == (True, torch.float32, torch.strided) and tensor.is_contiguous()
