"""Everything that would happen with no learning going on, as a pure function of the seed."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from netsim.radio.budget import linear
from netsim.radio.geometry import horizon_m
from netsim.settings import Settings
from netsim.traces.notes import reported
from netsim.world import closed_form
from netsim.world.access import AccessSettings, DownlinkSettings
from netsim.world.availability import (
    AlwaysOnline,
    AvailabilitySettings,
    WhileOnline,
    make_availability,
)
from netsim.world.channel import Channel, ChannelSettings
from netsim.world.devices import Devices, DeviceSettings
from netsim.world.jumps import PERIOD_S
from netsim.world.link import LinkSettings, make_link
from netsim.world.population import UserSettings, draw_population
from netsim.world.replay import ReplayedTraffic
from netsim.world.traffic import CoxTraffic, Traffic, TrafficSettings
from netsim.world.weather import RainSettings

#: Bins of all users that the meter may hold at once, and load changes in one period.
MAX_BINS = 400_000_000
MAX_CHANGES = 20_000_000
_DOWNLINK_POWER_BAND_HZ = 250e3
#: The HAPS and a client judge a link by its state at these times before now.
_SOUNDINGS_S = np.arange(8) / 8


class WorldSettings(Settings):
    """The settings of the whole network."""

    seed: int = Field(42, ge=0, lt=2**63)
    """The source of all randomness."""
    users: UserSettings = Field(default_factory=UserSettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    rain: RainSettings = Field(default_factory=RainSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    access: AccessSettings = Field(default_factory=AccessSettings)
    downlink: DownlinkSettings = Field(default_factory=DownlinkSettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    availability: AvailabilitySettings = Field(default_factory=AvailabilitySettings)
    devices: DeviceSettings = Field(default_factory=DeviceSettings)

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        horizon = horizon_m(self.channel.altitude_m)
        if self.users.radius_m >= horizon:
            raise ValueError(
                f"users.radius_m = {self.users.radius_m:g} reaches past the horizon, which is "
                f"{horizon:.0f} m away at channel.altitude_m = {self.channel.altitude_m:g}"
            )
        if self.rain.cells and self.link.trace:
            raise ValueError("rain.cells does not go with link.trace: the trace fixes the rate")
        if self.rain.cells and self.channel.carrier_hz < 1e9:
            raise ValueError("rain.cells needs a channel.carrier_hz of 1e9 or more, as P.838 does")
        self.access.check_link(self.link)
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        # A bin that is still being filled takes the room of six in the window.
        bins = self.users.count * (self.traffic.window_s + 6 * PERIOD_S) / self.traffic.bin_s
        if bins > MAX_BINS:
            raise ValueError(
                f"users.count, traffic.window_s and traffic.bin_s ask for {bins:.2g} bins at once; "
                f"the limit is {MAX_BINS:.0e}"
            )
        spells_s = {"traffic.holding_s": self.traffic.holding_s}
        if self.availability.mean_offline_s:
            spells_s["availability.mean_offline_s"] = self.availability.mean_offline_s
            spells_s["availability.mean_online_s"] = self.availability.mean_online_s
        for key, spell_s in spells_s.items():
            shortest_s = self.users.count * PERIOD_S / MAX_CHANGES
            if spell_s < shortest_s:
                raise ValueError(f"{key} must be at least {shortest_s:g} for this users.count")
        return self


class World:
    """The users with their channels, links, traffic and devices. It has no clock."""

    def __init__(self, settings: WorldSettings) -> None:
        self.settings, seed = settings, settings.seed
        self.users = draw_population(settings.users, seed)
        self.devices = Devices(settings.devices, self.users)
        self.channel = Channel(
            settings.channel, settings.rain, self.users, settings.link.bandwidth_hz, seed
        )
        self.link = make_link(settings.link, self.channel, seed)
        # Both ways have the same losses and noise figure, so only the power in a hertz differs.
        stronger = linear(settings.link.downlink_power_dbm - self.users.tx_power_dbm)
        self._down_over_up = stronger * settings.link.bandwidth_hz / _DOWNLINK_POWER_BAND_HZ
        self.availability = make_availability(settings.availability, len(self.users), seed)
        self.replay = self._read_replay()
        self.traffic: Traffic = self.replay or CoxTraffic(
            settings.traffic, self.users, self.link, seed
        )
        can_be_offline = not isinstance(self.availability, AlwaysOnline)
        if can_be_offline and settings.availability.silences_traffic:
            self.traffic = WhileOnline(self.traffic, self.availability)

    def downlink_bps(self, users: np.ndarray, time_s: float) -> np.ndarray:
        """The rate at which users decode the broadcast: Shannon's, without fast fading."""
        snr = self.channel.slow_snr(users, np.full(users.size, time_s)) * self._down_over_up[users]
        return self.settings.link.downlink_bandwidth_hz * np.log1p(snr) / np.log(2)

    def recent_uplink_bps(self, users: np.ndarray, time_s: float) -> np.ndarray:
        """The rate at which an update's packets would have got through over the last second."""
        times_s = np.tile(np.maximum(time_s - _SOUNDINGS_S, 0), users.size)
        state = self.link.state(np.repeat(users, _SOUNDINGS_S.size), times_s)
        kept = 1 - self.link.loss(state, self.settings.link.packet_bits)
        return (self.link.rate_bps(state) * kept).reshape(users.size, -1).mean(axis=1)

    def packets_per_s(self) -> float:
        """Roughly how many background packets the simulation draws in a simulated second."""
        if self.replay:
            return self.replay.packets_per_s
        offered_bps = self.users.intensity @ self.link.peak_rate_bps()
        return float(offered_bps) * self.settings.traffic.mean_inverse_size

    def describe_users(self) -> dict[str, np.ndarray]:
        """The true, unchanging facts about each user, as columns."""
        channel, settings = self.channel, self.settings
        volume = burstiness = np.full(len(self.users), np.nan)
        if settings.link.model == "shannon" and not (settings.link.trace or self.replay):
            volume, burstiness = closed_form.volume_and_burstiness(
                self.users, channel.mean_snr_db, settings.link, settings.traffic
            )
        columns = {
            "user": np.arange(len(self.users)),
            **vars(self.users),
            "elevation_deg": channel.elevation_deg,
            "slant_range_m": channel.slant_range_m,
            "path_loss_db": channel.path_loss_db,
            "mean_snr_db": channel.mean_snr_db,
            "line_of_sight": channel.propagation.line_of_sight,
            "k_factor": channel.propagation.k_factor,
            "closed_form_volume": volume,
            "closed_form_burstiness": burstiness,
        }
        if self.replay:  # The drawn traffic parameters play no part.
            columns |= dict.fromkeys(("intensity", "variability", "uniformity"), volume)
            columns["source"] = np.array(self.replay.sources, dtype=object)
        return columns

    def _read_replay(self) -> ReplayedTraffic | None:
        traffic = self.settings.traffic
        if traffic.trace is None:
            return None
        from netsim.traces.kinds.packets import read_packets

        return ReplayedTraffic(
            reported(traffic.trace, read_packets),
            len(self.users),
            self.link,
            crosses_link=traffic.measured_at == "sender",
            seed=self.settings.seed,
        )
