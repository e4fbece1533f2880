"""MIFA (Gu et al., NeurIPS 2021), which remembers the clients that are away."""

from collections.abc import Iterable, Iterator

import numpy as np

from fl.aggregation.records import Model, Setup, Update
from fl.aggregation.rules.mean import Mean


class Mifa:
    """MIFA (Gu et al., 2021): a step along the mean of every user's latest change, by samples.

    A user that has not delivered yet counts as 0, so early steps are short. Buffers get the plain
    mean. It keeps a model's worth of numbers for each user, in memory and in each checkpoint.
    """

    streaming = True
    needs_clients = True

    def start(self, setup: Setup) -> None:
        self.shares, self.trainable = setup.samples / setup.samples.sum(), list(setup.shapes)
        self.latest: dict[int, Model] = {}

    def aggregate(self, model: Model, updates: Iterable[Update]) -> Model:
        result = Mean().aggregate(model, self._noted(updates))  # It stays for the buffers.
        for name in self.trainable:
            changes = (self.shares[user] * own[name] for user, own in self.latest.items())
            result[name] = model[name] + sum(changes)
        return result

    def _noted(self, updates: Iterable[Update]) -> Iterator[Update]:
        for update in updates:
            self.latest[update.user] = {
                name: update.change[name].astype(np.float32) for name in self.trainable
            }
            yield update
