"""The server's half of SCAFFOLD (Karimireddy et al., ICML 2020)."""

from collections.abc import Iterable, Iterator

import numpy as np

from fl.aggregation.records import Model, Setup, Update
from fl.aggregation.rules.mean import Mean


class Scaffold:
    """The server's half of SCAFFOLD (Karimireddy et al., 2020), for `training.local = "scaffold"`.

    It averages the models, and keeps the control c at the mean, by samples, of all the users' own.
    It broadcasts c, and each client sends the change of its own (option II) as `extra`. That
    doubles the bits both ways, so allow a longer deadline. Each user's control is a model's worth
    of numbers, in memory and in each checkpoint. `training.momentum = 0` gives the paper's
    algorithm.
    """

    streaming = True
    needs_clients = True

    def start(self, setup: Setup) -> None:
        self.all_samples = int(setup.samples.sum())
        self.control = {name: np.zeros(shape) for name, shape in setup.shapes.items()}

    def broadcast(self, model: Model) -> Model:
        return {name: control.astype(np.float32) for name, control in self.control.items()}

    def aggregate(self, model: Model, updates: Iterable[Update]) -> Model:
        return Mean().aggregate(model, self._noted(updates))

    def _noted(self, updates: Iterable[Update]) -> Iterator[Update]:
        for update in updates:
            for name in self.control:
                self.control[name] += update.extra[name] * (update.samples / self.all_samples)
            yield update
