"""The rules of the uplink: a sender's power, the interference that it meets, and its SINR.

A cell is one beam of one platform. Powers are parts of the sender's full power, and interference
is given over the noise (INR), as a density across the cell's band.
"""

import math

import numpy as np

from netsim.radio.budget import linear
from netsim.world.world import World

_BLOCK_HZ = 180e3
#: The background's interference is read once in this long, whatever `access.interval_s` is.
_BACKGROUND_STEP_S = 0.1
#: A share is kept narrow enough for its mean SINR to stay this far above the least that decodes.
_HEADROOM_DB = 4.0


def controlled_power_dbm(
    target_dbm: float, compensation: float, loss_db: np.ndarray, hz: np.ndarray | float
) -> np.ndarray:
    """What open-loop fractional power control asks for (TS 38.213, 7.1.1), before the cap."""
    return target_dbm + 10 * np.log10(hz / _BLOCK_HZ) + compensation * loss_db


class Uplink:
    """What follows from the settings and from who sends. It has no clock."""

    def __init__(self, world: World) -> None:
        self._world, self._access = world, world.settings.access
        access, link, cells = self._access, world.settings.link, world.cells
        self.own_hz = link.bandwidth_hz
        self.band_hz = (link.shared_bandwidth_hz or math.inf) / access.reuse
        """The band of one cell."""
        self.sets_power = access.allocator is not None or access.target_power_dbm is not None
        """If not, a sender keeps its power per hertz."""
        self.is_scheduled = self.sets_power or (cells.count > 1 and self.band_hz < math.inf)
        """Whether it takes a scheduler. If not, one `Band` gives exact times."""

        same_band = cells.colour[:, None] == cells.colour
        if access.platform_bands == "separate":
            same_band &= cells.platform[:, None] == cells.platform
        # Whom each cell hears. The last column is for users whom no cell serves.
        self._hears = np.pad(same_band & ~np.eye(cells.count, dtype=bool), ((0, 0), (0, 1)))
        self.interferes = access.interference and bool(self._hears.any())
        self._cells, self._everyone = np.arange(cells.count), np.arange(len(world.users))
        self._background = (-1, np.zeros(cells.count))

    def power_per_hz(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """What power control asks of each user at each time, before the cap; infinite without."""
        access = self._access
        if access.target_power_dbm is None:
            return np.full(times_s.shape, math.inf)
        loss_db = self._world.channel.coupling_loss_db(users, times_s)
        dbm = controlled_power_dbm(access.target_power_dbm, access.compensation, loss_db, 1.0)
        return linear(dbm - self._world.users.tx_power_dbm[users])

    def power(self, users: np.ndarray, hz: np.ndarray | float, time_s: float) -> np.ndarray:
        """Each user's power in a share of so many hertz, which must be more than 0."""
        return self.power_at(self.power_per_hz(users, np.full(users.size, time_s)), hz)

    def power_at(self, power_per_hz: np.ndarray, hz: np.ndarray | float) -> np.ndarray:
        """The same, where it is known what power control asks."""
        if self.sets_power:
            return np.minimum(power_per_hz * hz, 1)
        return np.full(power_per_hz.shape, hz / self.own_hz)

    def scale(self, hz: np.ndarray | float, power: np.ndarray, inr: np.ndarray) -> np.ndarray:
        """The SINR, over the SNR in `link.bandwidth_hz` at full power."""
        return power * (self.own_hz / hz) / (1 + inr)

    def c_over_n0_hz(self, mean_snr: np.ndarray, inr: np.ndarray) -> np.ndarray:
        """The mean received power at full power, over the density of noise and interference."""
        return mean_snr * self.own_hz / (1 + inr)

    def most_hz(self, c_over_n0_hz: np.ndarray) -> np.ndarray:
        """The widest share that is of use: in a wider one the SINR is too low for the link."""
        least = self._world.link.usable_snr[0] * 10 ** (_HEADROOM_DB / 10)
        if not least:
            return np.full(c_over_n0_hz.size, self.band_hz)
        return np.minimum(c_over_n0_hz / least, self.band_hz)

    def even_hz(self, senders: np.ndarray | float, c_over_n0_hz: np.ndarray) -> np.ndarray:
        """Each user's share as one of so many senders in its cell, who share it evenly."""
        if self._access.allocator is None:
            return np.minimum(self.band_hz / senders, np.full(c_over_n0_hz.size, self.own_hz))
        return np.minimum(self.band_hz / senders, self.most_hz(c_over_n0_hz))

    def inr(
        self,
        users: np.ndarray,
        cells: np.ndarray,
        power: np.ndarray,
        times_s: np.ndarray,
        *,
        fading: bool = True,
    ) -> np.ndarray:
        """What these senders cause in each cell, (cells, times). `power` is (senders, times).

        Each is heard through the victim's beam. Shares hop across the band, so a sender's power
        is spread over all of it; with one sender a beam this is the SINR of TR 38.821.
        """
        if not (self.interferes and users.size):
            return np.zeros((self._cells.size, times_s.size))
        received = self._world.channel.snr_in(
            self._cells[:, None, None], users[:, None], times_s, fading=fading
        )
        heard = received * power * self._hears[:, cells, None]
        return heard.sum(axis=1) * (self.own_hz / self.band_hz)

    def background_inr(self, time_s: float) -> np.ndarray:
        """What background traffic causes in each cell. The seed alone fixes it."""
        step = int(time_s / _BACKGROUND_STEP_S + 1e-9)
        if self.interferes and step != self._background[0]:
            self._background = (step, self._read_background((step + 0.5) * _BACKGROUND_STEP_S))
        return self._background[1]

    def _read_background(self, time_s: float) -> np.ndarray:
        world, users = self._world, self._everyone
        times_s = np.full(users.size, time_s)
        cells = world.channel.serving(users, times_s)
        load = world.traffic.load(users, times_s) * (cells >= 0)
        if world.settings.availability.silences_traffic:
            load = load * world.availability.online(users, times_s)
        # A block has one sender a beam, so a beam's background fills its band at the most.
        offered_hz = np.bincount(np.maximum(cells, 0), load)[np.maximum(cells, 0)] * self.own_hz
        load = load * self.band_hz / np.maximum(offered_hz, self.band_hz)
        power = load * self.power(users, self.own_hz, time_s)
        return self.inr(users, cells, power[:, None], times_s[:1], fading=False)[:, 0]
