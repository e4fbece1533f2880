"""The server's half of SCAFFOLD (Karimireddy et al., ICML 2020)."""

from collections.abc import Iterable, Iterator

import numpy as np

from fl.aggregation.records import Model, Setup, Update
from fl.aggregation.rules.mean import Mean


class Scaffold:
    """Averages the models, and keeps the control c at the mean of all the users' own.

    It broadcasts c, and each client sends the change of its own as `extra`.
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
