"""The settings of the channel and of handover."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.parts import Named, Options
from netsim.radio import tr38811
from netsim.settings import Settings


class ChannelSettings(Settings):
    """What lies between a user's transmitter and the HAPS's receiver."""

    model: Annotated[str, Named("rician", "tr38811")] = "rician"
    """`rician` is free space with one K-factor; `tr38811` draws the surroundings. Or your own."""
    options: Options = Field(default_factory=dict)
    """Arguments for your own model."""
    altitude_m: float = Field(20e3, ge=10, le=40e6)
    """Height of the HAPS."""
    carrier_hz: float = Field(2e9, ge=1e8, le=3e11)
    """Carrier frequency. With `tr38811` it picks the tables: S band (1.5-4 GHz) or Ka (17-40)."""
    k_factor: float = Field(10.0, ge=0, le=1e12)
    """Linear Rician K-factor of `rician`. 0 is Rayleigh fading."""
    environment: Literal["dense_urban", "urban", "suburban", "rural"] = "urban"
    """The surroundings of `tr38811`."""
    blockage: bool = True
    """Without it, every link of `tr38811` has a line of sight."""
    atmosphere: Literal["itu", "coarse"] = "itu"
    """`coarse` is version 0.1.0's: no water line, and all Ka band scintillates as 20 GHz does."""
    speed_m_s: float = Field(0.833, ge=0, le=1000)
    """The users' speed, which sets the Doppler spread. They move only with `mobility.model`."""
    haps_gain_dbi: float = Field(23.0, ge=-50, le=100)
    """Peak gain of the HAPS's antenna. More than its size can give gets a warning."""
    antenna: Literal["aperture", "array"] = "aperture"
    """A circular aperture for each beam, or one ITU-R M.2101 panel that faces down."""
    aperture_radius_m: float | None = Field(None, gt=0, le=100)
    """Unset, it suits the beams' spacing, and a single beam gives each user the peak gain."""
    array_size: int | None = Field(None, ge=1, le=1024)
    """Elements along each side of the panel. Unset, it suits the beams' spacing."""
    beam_spacing: float | None = Field(None, gt=0, lt=1)
    """The spacing of beams in direction cosines. Unset, they just cover the users."""
    user_gain_dbi: float = Field(0.0, ge=-50, le=100)
    """Gain of a user's antenna."""
    extra_loss_db: float = Field(4.0, ge=-100, le=200)
    """Body loss, and any other loss that all users share."""
    noise_figure_db: float = Field(5.0, ge=0, le=100)
    """Noise figure of the HAPS's receiver."""
    antenna_temp_k: float = Field(290.0, ge=1, le=1e6)
    """Noise temperature of the HAPS's antenna."""

    @property
    def band(self) -> str | None:
        """The TR 38.811 band that holds the carrier."""
        bands = tr38811.BANDS_HZ.items()
        return next((name for name, (low, high) in bands if low <= self.carrier_hz <= high), None)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.model == "tr38811" and self.band is None:
            raise ValueError(
                f'carrier_hz = {self.carrier_hz:g} does not go with model = "tr38811", '
                "whose tables cover S band (1.5-4 GHz) and Ka band (17-40 GHz)"
            )
        return self


class HandoverSettings(Settings):
    """When a user changes its beam or platform: event A3 of TS 38.331."""

    hysteresis_db: float = Field(3.0, ge=0, le=100)
    """By how much another cell must be stronger than the serving one."""
    offset_db: float = Field(0.0, ge=0, le=100)
    """A3's offset, which adds to that."""
    trigger_s: float = Field(0.256, ge=0, le=1e6)
    """For how long it must be so: the time to trigger."""
    filter_k: float = Field(4.0, ge=0, le=19)
    """Each 200 ms, measurements weigh 2^(-k/4) in the filtered strength. 0 is no filter."""
    preparation_s: float = Field(0.05, ge=0, le=1e6)
    """From the report to the change of cell. Data still flows."""
    interruption_s: float = Field(0.04, ge=0, le=1e6)
    """The time after that in which nothing is sent."""
    min_snr_db: float | None = Field(None, ge=-100, le=100)
    """A cell covers no user whose filtered mean SNR in it is below this."""
