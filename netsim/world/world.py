"""Everything that would happen with no learning going on, as a pure function of the seed."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from netsim.errors import InputError
from netsim.radio.budget import linear
from netsim.radio.geometry import horizon_m
from netsim.traces.notes import reported
from netsim.world import tables
from netsim.world.availability import AlwaysOnline, WhileOnline, make_availability
from netsim.world.cells import Cells
from netsim.world.channel.channel import Channel
from netsim.world.channel.survey import check_size
from netsim.world.devices import Devices
from netsim.world.link.link import Link, Scale
from netsim.world.link.nr import NrLink
from netsim.world.link.shannon import CapacityLink, ShannonLink
from netsim.world.link.traced import TracedLink
from netsim.world.motion import tracks
from netsim.world.motion.platforms import Platforms
from netsim.world.motion.users import Motion, make_motion
from netsim.world.population import Population, draw_population
from netsim.world.settings import WhatIfSettings, WorldSettings
from netsim.world.steps import Index
from netsim.world.tables import Columns
from netsim.world.traffic.cox import CoxTraffic
from netsim.world.traffic.replay import ReplayedTraffic
from netsim.world.traffic.source import Traffic, Without

__all__ = ["World", "WorldSettings"]

_DOWNLINK_POWER_BAND_HZ = 250e3

LINKS: dict[str, Callable[..., Link]] = {
    "shannon": ShannonLink,
    "capacity": CapacityLink,
    "nr": NrLink,
}


class World:
    """The users with their positions, channels, links, traffic and devices. It has no clock."""

    def __init__(self, settings: WorldSettings, *, threads: int = 1) -> None:
        """Background traffic may be counted on several `threads`, which changes no result."""
        self.settings, self._threads, seed = settings, threads, settings.seed
        cells = settings.platforms.count * settings.access.beams
        check_size(settings.users.count * cells, still=not settings.moves)
        self._drawn, self.motion, self.platforms = _place(settings)
        users, self.moves = self._drawn, settings.moves
        self.cells = Cells(settings.access, settings.channel, self.platforms, self.motion.region)
        self._channel = Channel(settings, users, self.motion, self.platforms, self.cells)
        # Both ways have the same losses and noise figure, so only the power in a hertz differs.
        stronger = linear(settings.link.downlink_power_dbm - users.tx_power_dbm)
        self._down_over_up = stronger * settings.link.bandwidth_hz / _DOWNLINK_POWER_BAND_HZ
        self.availability = make_availability(settings.availability, len(users), seed)
        self._traced = _read_links(settings)
        self._source: CoxTraffic | ReplayedTraffic | None = None
        self._assemble()

    def what_if(self, **changes: Any) -> Self:
        """The world of these settings with some `what_if` keys changed. It is quick to make."""
        changes = self.settings.what_if.model_dump() | changes
        if changes["users"] is not None:
            changes["users"] = [int(user) for user in changes["users"]]
        world = copy.copy(self)
        world.settings = self.settings.model_copy(update={"what_if": WhatIfSettings(**changes)})
        world._assemble()
        return world

    def with_cycles(self, cycles_per_sample: float) -> Self:
        """This world with `devices.cycles_per_sample` set. The two share all else."""
        devices = self.settings.devices.model_copy(update={"cycles_per_sample": cycles_per_sample})
        world = copy.copy(self)
        world.settings = self.settings.model_copy(update={"devices": devices})
        world.devices = Devices(devices, self.users)
        return world

    def downlink_snr(self, users: Index, times_s: np.ndarray, fading: bool = True) -> np.ndarray:
        """The linear SNR at which each user hears its cell. Both ways fade alike."""
        snr = self.channel.snr if fading else self.channel.slow_snr
        return snr(users, times_s) * self._down_over_up[users]

    def downlink_bps(self, users: np.ndarray, time_s: np.ndarray | float) -> np.ndarray:
        """The rate at which users decode the broadcast: Shannon's, without fast fading."""
        snr = self.downlink_snr(users, np.asarray(time_s, float), fading=False)
        return self.settings.link.downlink_bandwidth_hz * np.log1p(snr) / np.log(2)

    def recent_uplink_bps(self, users: np.ndarray, time_s: float, scale: Scale = 1.0) -> np.ndarray:
        """The rate at which an update's packets would have got through over the last second."""
        return self.link.goodput_bps(users, time_s, scale)

    def packets_per_s(self) -> float:
        """Roughly how many background packets the simulation draws in a simulated second."""
        if self.replay:
            return self.replay.packets_per_s
        offered_bps = self.users.intensity @ self.link.peak_rate_bps()
        return float(offered_bps) * self.settings.traffic.mean_inverse_size

    def describe_users(self) -> Columns:
        """The true facts about each user at time 0."""
        return tables.users(self)

    def positions(self, start_s: float, end_s: float, every_s: float = 1.0) -> Columns:
        """Each user's place and cell at the multiples of `every_s` from `start_s` to `end_s`."""
        return tables.positions(self, tables.moments_s(start_s, end_s, every_s))

    def platform_positions(self, start_s: float, end_s: float, every_s: float = 1.0) -> Columns:
        """Each platform's place at those times."""
        return tables.platforms(self, tables.moments_s(start_s, end_s, every_s))

    def handovers(self, start_s: float, end_s: float) -> Columns:
        """Every change of cell from `start_s` to before `end_s`."""
        return tables.handovers(self, start_s, end_s)

    def tables(self, start_s: float, end_s: float) -> dict[str, Columns]:
        """Those of these three tables that can have something to tell."""
        found = {}
        if self.moves or (self.platforms.count > 1 and not self.channel.still):
            found["positions"] = self.positions(start_s, end_s)
            found["handovers"] = self.handovers(start_s, end_s)
        if self.settings.platforms.moves:
            found["platforms"] = self.platform_positions(start_s, end_s)
        return found

    def _assemble(self) -> None:
        """Make all that `what_if` can change."""
        settings, what_if, users = self.settings, self.settings.what_if, self._drawn
        chosen = np.full(len(users), what_if.users is None)
        chosen[what_if.users or []] = True

        def those(is_changed: bool) -> np.ndarray | None:
            return chosen if is_changed else None

        if what_if.median_cpu:
            users = replace(users, cpu_hz=np.where(chosen, np.median(users.cpu_hz), users.cpu_hz))
        self.users, self.devices = users, Devices(settings.devices, users)
        self.channel = self._channel.changed(
            dry=those(what_if.no_rain), at_median=those(what_if.median_link)
        )
        self.link: Link
        if self._traced:
            self.link = self._traced.at_median(those(what_if.median_link))
        else:
            make = LINKS[settings.link.model]
            self.link = make(settings.link, self.channel, those(what_if.no_loss))

        self._source = self._make_traffic()
        self.replay = self._source if isinstance(self._source, ReplayedTraffic) else None
        self.traffic: Traffic = self._source
        can_be_offline = not isinstance(self.availability, AlwaysOnline)
        if can_be_offline and settings.availability.silences_traffic:
            self.traffic = WhileOnline(self.traffic, self.availability)
        if what_if.no_traffic:
            self.traffic = Without(self.traffic, chosen)

    def _make_traffic(self) -> CoxTraffic | ReplayedTraffic:
        traffic, seed = self.settings.traffic, self.settings.seed
        if isinstance(self._source, ReplayedTraffic):
            return self._source.over(self.link)
        if traffic.trace is None:
            fading = self.channel.steady_fading()
            if self._source:
                return self._source.over(self.link, fading)
            return CoxTraffic(traffic, self.users, self.link, seed, fading, self._threads)
        from netsim.traces.kinds.packets import read_packets

        return ReplayedTraffic(
            reported(traffic.trace, read_packets),
            len(self.users),
            self.link,
            crosses_link=traffic.measured_at == "sender",
            seed=seed,
        )


def _place(settings: WorldSettings) -> tuple[Population, Motion, Platforms]:
    """The users, their motion and the platforms, all on one map."""
    mobility, channel, seed = settings.mobility, settings.channel, settings.seed
    centre = tracks.stated_centre(
        {
            "users.table": settings.users.table,
            "mobility.trace": mobility.trace,
            "platforms.trace": settings.platforms.trace,
        }
    )
    users = draw_population(settings.users, seed, centre)
    followed, centre = tracks.read(mobility.trace, centre or users.centre, heights=False)
    flown, _ = tracks.read(settings.platforms.trace, centre, heights=True)
    motion = make_motion(
        mobility, channel.speed_m_s, users, settings.users.radius_m, followed, seed
    )
    if motion.moves:
        start = motion.place(np.arange(len(users)), np.zeros(len(users)))
        users = replace(users, x_m=start.real, y_m=start.imag)
    elif settings.platforms.count == 1 and not settings.moves:
        ground_m = np.hypot(users.x_m, users.y_m)
        for user in np.flatnonzero(ground_m >= horizon_m(channel.altitude_m))[:1]:
            raise InputError(
                f"users.table: user {user}, {ground_m[user]:g} m from the nadir, "
                "is past the horizon of the HAPS"
            )
    return users, motion, Platforms(settings.platforms, channel.altitude_m, flown)


def _read_links(settings: WorldSettings) -> TracedLink | None:
    if settings.link.trace is None:
        return None
    from netsim.traces.kinds.links import read_links

    links = reported(settings.link.trace, read_links).links
    return TracedLink(links, settings.users.count, settings.link.slot_s, settings.seed)
