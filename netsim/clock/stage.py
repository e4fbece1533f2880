"""What the clients of one event queue have in common."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import simpy

from netsim.access.allocation import Allocation
from netsim.access.band import Band
from netsim.access.band_lane import BandLane
from netsim.access.broadcast import Broadcast
from netsim.access.forecast import Forecast
from netsim.access.lane import Airtime, Lane
from netsim.access.scheduled_lane import ScheduledLane
from netsim.access.scheduler import Scheduler
from netsim.access.uplink import Uplink
from netsim.access.usage import Usage
from netsim.records import Attempt, Outcome, Packets
from netsim.world.world import World


class Worker(Protocol):
    """What plays the tasks of one user or of several."""

    def call_off(self, users: list[int], outcome: Outcome) -> None:
        """End these users' tasks before any time passes."""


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
        self.at_work: dict[int, Worker] = {}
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

        has_room = world.settings.link.seats >= (1 if alone else math.inf)
        self.shares_nothing = has_room and not (self._scheduler or self.broadcast)
        """Whether no task can change the course of another."""

    def enter(self, users: list[int], worker: Worker) -> None:
        self.at_work |= dict.fromkeys(users, worker)
        self._crowding = {}

    def watch(self, user: int, worker: Worker) -> None:
        """Call the user off when it goes offline or leaves the coverage."""
        world, now_s = self.world, self.env.now
        self._watch(user, worker, world.availability.online_until, Outcome.UNAVAILABLE, now_s)
        self._watch(user, worker, world.channel.covered_until, Outcome.OUT_OF_COVERAGE, now_s)

    def leave(self, attempt: Attempt) -> None:
        del self.at_work[attempt.user]
        self.ended.append(attempt)
        self.arrivals += attempt.delivered

    def lane(self, user: int, due_s: float) -> Lane:
        """The way for one upload, whose deadline is at `due_s`."""
        if self._scheduler:
            return ScheduledLane(self._scheduler, user, due_s)
        return BandLane(self.env, self.world, self.band_to_join(), user, measured=self.tells_beam)

    def band_to_join(self) -> Band:
        return Band(self.env, self.world) if self.alone else self.band

    def radio_fields(
        self, airtime: Airtime, beam: int, platform: int, end_platform: int
    ) -> dict[str, Any]:
        """Those of an `Attempt`, on a stage that `tells_beam`."""
        seconds = airtime.seconds or math.nan
        fields = {
            "beam": beam,
            "sinr_db": airtime.sinr_db_s / seconds,
            "bandwidth_hz": self.uplink.own_hz * airtime.share_s / seconds,
        }
        if self.tells_platform:
            fields |= {"platform": platform, "end_platform": end_platform}
        return fields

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

    def _watch(
        self,
        user: int,
        worker: Worker,
        until: Callable[[int, float], float],
        outcome: Outcome,
        time_s: float,
    ) -> None:
        """End with `outcome` when the spell that `until` tells of is over."""
        if (until_s := until(user, time_s)) == math.inf:
            return

        def look_again(_: simpy.Event) -> None:
            if self.at_work.get(user) is not worker:
                return
            if until_s <= time_s:
                worker.call_off([user], outcome)
            else:
                self._watch(user, worker, until, outcome, until_s)

        delay_s = max(until_s - self.env.now, 0) if until_s > time_s else 0
        self.env.timeout(delay_s).callbacks.append(look_again)
