"""The settings of the whole network, and the checks across their sections."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from netsim.radio.geometry import horizon_m
from netsim.settings import Settings
from netsim.world.access import AccessSettings, DownlinkSettings
from netsim.world.availability import AvailabilitySettings
from netsim.world.channel.settings import ChannelSettings, HandoverSettings
from netsim.world.channel.weather import RainSettings
from netsim.world.devices import DeviceSettings
from netsim.world.jumps import PERIOD_S
from netsim.world.link import LinkSettings
from netsim.world.motion.settings import MobilitySettings, PlatformSettings
from netsim.world.population import UserSettings
from netsim.world.traffic import TrafficSettings

#: Bins of all users that the meter may hold at once, and load changes in one period.
MAX_BINS = 400_000_000
MAX_CHANGES = 20_000_000


class WhatIfSettings(Settings):
    """Changes that leave all else as the seed drew it. `hapsfl explain` replays with these."""

    no_traffic: bool = False
    """No background traffic."""
    no_loss: bool = False
    """No packet is lost on the uplink."""
    median_cpu: bool = False
    """The CPU of the median user."""
    median_link: bool = False
    """The median user's mean SNR before rain, or its mean rate with `link.trace`."""
    no_rain: bool = False
    """No rain."""
    users: list[Annotated[int, Field(ge=0)]] | None = None
    """The users to whom these apply. Unset, all."""


class WorldSettings(Settings):
    """The settings of the whole network."""

    seed: int = Field(42, ge=0, lt=2**63)
    """The source of all randomness."""
    users: UserSettings = Field(default_factory=UserSettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    mobility: MobilitySettings = Field(default_factory=MobilitySettings)
    platforms: PlatformSettings = Field(default_factory=PlatformSettings)
    handover: HandoverSettings = Field(default_factory=HandoverSettings)
    rain: RainSettings = Field(default_factory=RainSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    access: AccessSettings = Field(default_factory=AccessSettings)
    downlink: DownlinkSettings = Field(default_factory=DownlinkSettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    availability: AvailabilitySettings = Field(default_factory=AvailabilitySettings)
    devices: DeviceSettings = Field(default_factory=DeviceSettings)
    what_if: WhatIfSettings = Field(default_factory=WhatIfSettings)

    @property
    def moves(self) -> bool:
        """Whether users or platforms do."""
        return self.mobility.moves or self.platforms.moves

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        horizon = horizon_m(self.channel.altitude_m)
        if self.users.radius_m >= horizon and self.platforms.count == 1 and not self.moves:
            raise ValueError(
                f"users.radius_m = {self.users.radius_m:g} reaches past the horizon, which is "
                f"{horizon:.0f} m away at channel.altitude_m = {self.channel.altitude_m:g}"
            )
        if self.rain.cells and self.link.trace:
            raise ValueError("rain.cells does not go with link.trace: the trace fixes the rate")
        if self.moves and self.link.trace:
            raise ValueError(
                "moving users or platforms do not go with link.trace: the trace fixes the rate"
            )
        if self.rain.cells and self.channel.carrier_hz < 1e9:
            raise ValueError("rain.cells needs a channel.carrier_hz of 1e9 or more, as P.838 does")
        if (last := max(self.what_if.users or [0])) >= self.users.count:
            raise ValueError(
                f"what_if.users names user {last}, but users.count is {self.users.count}"
            )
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
