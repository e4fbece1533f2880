"""FedProx (Li et al., MLSys 2020), by SGD with momentum. With no proximal term it is FedAvg."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from fl.training.local.client import Client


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
        for inputs, targets in batches:
            loss = client.loss(model(inputs), targets)
            gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
            for weight, gradient, anchor, velocity in zip(
                weights, gradients, anchors, velocities, strict=True
            ):
                velocity.mul_(client.momentum).add_(gradient)
                velocity.add_(weight - anchor, alpha=client.proximal)
                weight.sub_(velocity, alpha=client.learning_rate)
