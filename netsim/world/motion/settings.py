"""The settings of moving users and of the platforms."""

from typing import Literal, Self

from pydantic import Field, model_validator

from netsim.settings import Settings
from netsim.traces.settings import TraceFile


class MobilitySettings(Settings):
    """How users move. By default they stay where they are."""

    model: Literal["static", "waypoint", "gauss_markov"] = "static"
    """Random waypoint in its steady state, or Gauss-Markov, at `channel.speed_m_s`."""
    speed_spread: float = Field(0.0, ge=0)
    """As a share of the speed: half the range of a leg's speed, or Gauss-Markov's deviation."""
    pause_s: float = Field(0.0, ge=0, le=1e9)
    """The stay at each waypoint."""
    memory_s: float = Field(10.0, gt=0)
    """The time over which Gauss-Markov's speed and heading correlate by 1 / e."""
    heading_spread_deg: float = Field(45.0, ge=0, le=3600)
    """Standard deviation of Gauss-Markov's heading about each user's mean."""
    scatter_speed_m_s: float = Field(0.1, ge=0, le=1000)
    """The least speed at which a user who can move fades: its surroundings move too."""
    trace: TraceFile | None = None
    """Measured tracks, in place of a model: GPX, SUMO FCD or a table."""
    trace_start_s: float = Field(0.0, ge=0, le=1e10)
    """The moment of the tracks at which the simulation starts."""

    @property
    def moves(self) -> bool:
        return self.model != "static" or self.trace is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.trace and self.model != "static":
            raise ValueError(
                f'trace does not go with model = "{self.model}": give one of the two, and with a '
                'trace set model = "static"'
            )
        if self.speed_spread >= 1:
            raise ValueError(
                f"speed_spread = {self.speed_spread:g} must be below 1: with legs at a speed near "
                "0, random waypoint has no steady state"
            )
        return self


class PlatformSettings(Settings):
    """The platforms, their flight and their backhaul. By default one stands over the centre."""

    count: int = Field(1, ge=1, le=32)
    """Number of platforms. Their stations form a regular polygon about the centre."""
    spacing_m: float = Field(50e3, gt=0, le=1e6)
    """The distance between neighbouring stations."""
    circle_radius_m: float = Field(0.0, ge=0, le=1e6)
    """Each platform flies a circle of this radius about its station. With 0 it stands."""
    speed_m_s: float = Field(25.0, gt=0, le=1e4)
    """Its speed on that circle."""
    trace: TraceFile | None = None
    """A measured track for each platform, with or without altitude."""
    trace_start_s: float = Field(0.0, ge=0, le=1e10)
    """The moment of the tracks at which the simulation starts."""
    beams_fixed_to: Literal["ground", "platform"] = "ground"
    """Whether a moving platform steers its beams to fixed points, or carries and turns them."""
    min_elevation_deg: float = Field(0.0, ge=0, lt=90)
    """A platform covers no user who sees it lower than this."""
    backhaul_bps: float = Field(1e9, ge=1)
    """The rate of each platform's link to the gateway where their models merge, each way."""
    backhaul_delay_s: float = Field(0.0, ge=0, le=1e6)
    """That link's delay each way, beyond the time that light takes."""

    @property
    def moves(self) -> bool:
        return self.circle_radius_m > 0 or self.trace is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.trace and self.circle_radius_m:
            raise ValueError("trace does not go with circle_radius_m: give one of the two")
        return self
