"""An aggregator of your own: python aggregator.py

Or: hapsfl run smoke --set server.aggregator=aggregator.py:Clipped --set server.options.decay=0.8
"""

import numpy as np

import hapsfl


class Clipped:
    """FedAvg, with each client's change cut to a moving average of the median length."""

    def __init__(self, decay=0.5):
        self.decay = decay  # From server.options.decay.
        self.limit = None  # Attributes go into each checkpoint.

    def aggregate(self, model, updates):
        lengths = np.array([np.sqrt(sum(np.sum(c**2) for c in u.change.values())) for u in updates])
        median = float(np.median(lengths))
        self.limit = self.decay * (self.limit or median) + (1 - self.decay) * median
        samples = np.array([update.samples for update in updates])
        shares = samples / samples.sum() * np.minimum(self.limit / np.maximum(lengths, 1e-12), 1)
        return {
            name: model[name] + np.tensordot(shares, [u.change[name] for u in updates], 1)
            for name in model
        }


if __name__ == "__main__":
    run = hapsfl.run("smoke", "outputs/clipped", aggregator=Clipped(decay=0.8))
    print(run.rounds[["round", "received", "test_accuracy"]])
