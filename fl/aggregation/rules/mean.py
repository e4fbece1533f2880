"""FedAvg (McMahan et al., AISTATS 2017)."""

from collections.abc import Iterable

import numpy as np

from fl.aggregation.records import Model, Update


class Mean:
    """The mean of the updates, weighted by their samples and summed in double precision."""

    streaming = True

    def aggregate(self, model: Model, updates: Iterable[Update]) -> Model:
        total, samples = {name: np.zeros(tensor.shape) for name, tensor in model.items()}, 0
        for update in updates:
            samples += update.samples
            for name in total:
                total[name] += update.samples * update.change[name]
        return {name: model[name] + total[name] / samples for name in model}
