"""What the clients of one event queue have in common."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import simpy

from netsim.access.allocation import Allocation
from netsim.access.band import Band, BandLane
from netsim.access.broadcast import Broadcast
from netsim.access.forecast import Forecast
from netsim.access.lane import Lane
from netsim.access.scheduler import ScheduledLane, Scheduler
from netsim.access.uplink import Uplink
from netsim.access.usage import Usage
from netsim.records import Attempt, Packets
from netsim.world.world import World

if TYPE_CHECKING:
    from netsim.clock.client import Client


class Stage:
    """The clock, the air and the batteries. `alone`, each client has the air to itself."""

    def __init__(
        self,
        now_s: float,
        world: World,
        uplink: Uplink,
        allocation: Allocation,
        charge_j: np.ndarray,
        *,
        alone: bool,
        usage: Usage | None = None,
        on_packets: Callable[[Packets], None] | None = None,
    ) -> None:
        self.env = env = simpy.Environment(now_s)
        self.world, self.uplink, self.on_packets, self.alone = world, uplink, on_packets, alone
        self.charge_j = charge_j
        """The energy that each user has left. Clients draw on it."""
        self.at_work: dict[int, Client] = {}
        self.ended: list[Attempt] = []
        self.arrivals = 0
        self._crowding: dict[int, float] = {}

        self.band = Band(env, world, usage)
        self._scheduler = None
        if uplink.is_scheduled:
            self._scheduler = Scheduler(env, world, uplink, allocation, usage, alone=alone)
        broadcasts = world.settings.downlink.model == "broadcast"
        self.broadcast = Broadcast(env, world) if broadcasts else None

        self.tells_platform = world.settings.platforms.count > 1 or world.moves
        self.tells_beam = self.tells_platform or world.cells.count > 1 or uplink.is_scheduled
        """Whether records hold the beam, the SINR and the bandwidth."""

    def enter(self, user: int, client: "Client") -> None:
        self.at_work[user] = client
        self._crowding = {}

    def leave(self, attempt: Attempt) -> None:
        del self.at_work[attempt.user]
        self.ended.append(attempt)
        self.arrivals += attempt.delivered

    def lane(self, user: int, due_s: float) -> Lane:
        """The way for one upload, whose deadline is at `due_s`."""
        if self._scheduler:
            return ScheduledLane(self._scheduler, user, due_s)
        band = Band(self.env, self.world) if self.alone else self.band
        return BandLane(self.env, self.world, band, user, measured=self.tells_beam)

    def inr(self) -> np.ndarray:
        """Each cell's interference over its noise, as it is measured now."""
        uploads = self._scheduler.upload_inr if self._scheduler else 0
        return self.uplink.background_inr(self.env.now) + uploads

    def crowding(self, user: int) -> float:
        """The factor on a client's rate if all who are at work upload at once.

        The HAPS knows whom it has asked, and says so with the model.
        """
        if not self._scheduler:
            senders = 1 if self.alone else len(self.at_work)
            return min(1.0, self.world.settings.link.seats / senders)
        if not self._crowding:
            forecast = Forecast(self.world, self.uplink, np.array(list(self.at_work)), self.env.now)
            factors = forecast.factor(0.0 if self.alone else 1.0)
            self._crowding = dict(zip(self.at_work, factors.tolist(), strict=True))
        return self._crowding[user]
