"""Own local training: hapsfl run smoke --set training.local=examples/local_training.py:AdamW"""

import torch

import hapsfl


class AdamW:
    """Each client keeps its optimiser's moments from one of its rounds to the next."""

    def __init__(self, weight_decay: float = 0.01) -> None:
        self.weight_decay = weight_decay  # From training.options.weight_decay.

    def train(self, model, batches, client: hapsfl.Client) -> None:
        optimiser = torch.optim.AdamW(
            model.parameters(), client.learning_rate, weight_decay=self.weight_decay
        )
        if "optimiser" in client.state:
            optimiser.load_state_dict(client.state["optimiser"])
        for inputs, targets in batches:
            optimiser.zero_grad()
            client.loss(model(inputs), targets).backward()
            optimiser.step()
        client.state["optimiser"] = optimiser.state_dict()
