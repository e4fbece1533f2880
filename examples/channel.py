"""A channel of your own: python examples/channel.py

Or by name: hapsfl run smoke --set channel.model=examples/channel.py:Blockage
"""

import numpy as np

import hapsfl


class Blockage:
    """Free space, but for a share of each second in which something stands in the way."""

    def __init__(self, loss_db: float = 15.0, share: float = 0.3) -> None:
        self.loss_db, self.share = loss_db, share  # From channel.options.

    def start(self, scene) -> None:
        """Optional. Draw all that is random here: gain_db is asked for any times, in any order."""
        self.scene = scene
        self.phase_s = scene.stream("blockage").random(scene.users)

    def gain_db(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        blocked = (time_s + self.phase_s[users]) % 1 < self.share
        return self.scene.free_space_db(users, time_s) - self.loss_db * blocked


if __name__ == "__main__":
    for share in (0.0, 0.6):
        values = {"channel.model": Blockage(share=share), "training.enabled": False}
        scenario = hapsfl.load("haps_200", values | {"training.rounds": 2, "export.report": False})
        clients = hapsfl.run(scenario, f"outputs/blockage_{share}").clients
        print(
            f"blocked {share:.0%} of the time: {(clients.outcome != 'delivered').mean():.0%} drop"
        )
