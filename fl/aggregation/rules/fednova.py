"""FedNova (Wang et al., NeurIPS 2020), for clients that take unequal numbers of steps."""

from collections.abc import Iterable

import numpy as np

from fl.aggregation.records import Model, Setup, Update


class FedNova:
    """FedNova (Wang et al., 2020): the mean of each change over its work, times the mean work.

    The work, the paper's |a|, is the sum of the factors with which the gradients enter the change.
    It follows the scenario's SGD. With other local training, set `momentum` and `proximal`.

    Users are weighted by their samples, and buffers get the plain mean.
    """

    streaming = True
    needs_clients = True

    def __init__(self, momentum: float | None = None, proximal: float | None = None) -> None:
        self.momentum, self.proximal = momentum, proximal

    def start(self, setup: Setup) -> None:
        self.trainable = list(setup.shapes)
        self.decay = setup.momentum if self.momentum is None else self.momentum
        self.pull = setup.learning_rate * (
            setup.proximal if self.proximal is None else self.proximal
        )

    def aggregate(self, model: Model, updates: Iterable[Update]) -> Model:
        total = {name: np.zeros(tensor.shape) for name, tensor in model.items()}
        samples, all_work = 0, 0.0
        for update in updates:
            work = self.work(max(update.steps, 1))
            samples, all_work = samples + update.samples, all_work + update.samples * work
            for name in total:
                weight = update.samples / (work if name in self.trainable else 1)
                total[name] += weight * update.change[name]
        for name in self.trainable:
            total[name] *= all_work / samples
        return {name: model[name] + total[name] / samples for name in model}

    def work(self, steps: int) -> float:
        """How far a constant gradient of 1 moves a weight, in units of the learning rate."""
        moved = velocity = 0.0
        for _ in range(steps):
            velocity = self.decay * velocity + 1 - self.pull * moved
            moved += velocity
        return moved
