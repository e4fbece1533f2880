"""`Channel.snr` in compiled loops, for a built-in model under one platform and a dry sky."""

from typing import Any

import numpy as np

from netsim.world import compiled
from netsim.world.channel.models import Rician
from netsim.world.motion.users import Motion
from netsim.world.steps import PERIODS_KEPT, Index, Steps, Still, periods_of

#: Each user's mean SNR in float32, the speed of all, and `RicianFading.parts`.
SteadyFading = tuple[np.ndarray, float, tuple[Any, ...]]


class QuickSnr:
    """It reads the tables of the survey, the model and the motion in one pass."""

    def __init__(self, survey: Still | Steps, model: Rician, motion: Motion) -> None:
        self._survey, self._model, self._motion = survey, model, motion
        self.fading = model.scatter.parts
        self._saving_s = (2e-5, 2e-8) if isinstance(survey, Still) else (6e-5, 6e-8)

    def at(self, users: Index, times_s: np.ndarray) -> np.ndarray | None:
        """The very same numbers, or None where NumPy should find them."""
        pairs = np.broadcast(users, times_s)
        a_call_s, a_pair_s = self._saving_s
        if not (pairs.ndim and pairs.size and compiled.pays(a_call_s + a_pair_s * pairs.size)):
            return None
        users, times_s = compiled.flat_pairs(users, times_s, pairs.shape)
        periods = periods_of(times_s)
        if not 0 < len(periods) <= PERIODS_KEPT:
            return None
        from netsim.world.lookup_loops import faded, read_paths

        rings = (  # Drawing each of these may move the rings of those after it.
            *self._survey.rings(["snr_before", "snr_after", "switch_s"], periods),
            *self._model.slow.table.rings(["k_factor"], periods),
            *self._motion.odometer(periods),
        )
        slow, fast = read_paths(users, times_s, rings, self.fading)
        # NumPy rounds a complex product as the machine has it, so this step must be its own.
        scattered = np.multiply(fast[0], fast[1])
        snr = faded(users, slow, scattered, self.fading[1], self._model.is_k_fixed)
        return snr.reshape(pairs.shape)
