"""The client's half of SCAFFOLD (Karimireddy et al., ICML 2020, Algorithm 1, option II)."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from fl.training.local.client import Client
from netsim.errors import InputError


class Scaffold:
    """Steps along g - c_i + c, with the client's control variate c_i and the server's c.

    Option II's new c_i, c_i - c + (x - y) / (K eta), is the mean of the K gradients. It is computed
    as that mean, which stays right with momentum. The change of c_i travels with the update.
    """

    def train(
        self, model: nn.Module, batches: Iterable[tuple[Tensor, Tensor]], client: Client
    ) -> dict[str, Tensor]:
        parameters = {name: p for name, p in model.named_parameters() if p.requires_grad}
        if not parameters.keys() <= client.broadcast.keys():
            raise InputError(
                'training.local = "scaffold" needs the control variates that '
                'server.aggregator = "scaffold" broadcasts'
            )
        old, new, corrections = {}, {}, {}
        for name, parameter in parameters.items():
            old[name] = client.state.get(name, torch.zeros_like(parameter))
            new[name] = torch.zeros_like(parameter)
            corrections[name] = parameter.new_tensor(client.broadcast[name]) - old[name]

        velocities = {name: torch.zeros_like(p) for name, p in parameters.items()}
        for inputs, targets in batches:
            loss = client.loss(model(inputs), targets)
            gradients = torch.autograd.grad(loss, [*parameters.values()], materialize_grads=True)
            for (name, parameter), gradient in zip(parameters.items(), gradients, strict=True):
                new[name].add_(gradient, alpha=1 / client.steps)
                velocities[name].mul_(client.momentum).add_(gradient).add_(corrections[name])
                parameter.detach().sub_(velocities[name], alpha=client.learning_rate)
        client.state.update(new)
        return {name: new[name] - old[name] for name in parameters}
