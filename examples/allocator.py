"""An allocator of one's own: the whole band goes to the senders who are nearest to done.

hapsfl run haps_200_scarce --no-train --set access.allocator=allocator.py:ShortestFirst
"""

import numpy as np


class ShortestFirst:
    """Shortest remaining time first. Each takes all it can use, and the next gets what is left."""

    def allocate(self, cell):
        hz, free_hz = np.zeros(cell.users.size), cell.band_hz
        for sender in np.argsort(cell.bits / cell.rate_bps(cell.most_hz), kind="stable"):
            # Past the share at which its SINR falls below the cap, a hertz carries less and less.
            full_rate_hz = cell.c_over_n0_hz[sender] / cell.best_sinr[sender]
            hz[sender] = min(full_rate_hz or cell.most_hz[sender], free_hz)
            free_hz -= hz[sender]
        return hz + np.minimum(free_hz / hz.size, cell.most_hz - hz)
