"""The SNR of each user at each moment: link budget, surroundings, fading and rain."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from netsim.errors import InputError
from netsim.radio import budget, geometry, tr38811
from netsim.radio.fading import RicianFading
from netsim.randomness import stream
from netsim.settings import Settings
from netsim.world.population import Population
from netsim.world.weather import RainSettings, Weather


class ChannelSettings(Settings):
    """What lies between a user's transmitter and the HAPS's receiver."""

    model: Literal["rician", "tr38811"] = "rician"
    """`rician` is free space with one K-factor; `tr38811` draws each user's surroundings."""
    altitude_m: float = Field(20e3, ge=10, le=40e6)
    """Height of the HAPS."""
    carrier_hz: float = Field(2e9, ge=1e8, le=3e11)
    """Carrier frequency. With `tr38811` it picks the tables: S band (1.5-4 GHz) or Ka (17-40)."""
    k_factor: float = Field(10.0, ge=0, le=1e12)
    """Linear Rician K-factor of `rician`. 0 is Rayleigh fading."""
    environment: Literal["dense_urban", "urban", "suburban", "rural"] = "urban"
    """The surroundings of `tr38811`."""
    speed_m_s: float = Field(0.833, ge=0, le=1000)
    """The users' speed, which sets the Doppler spread. Their positions do not change."""
    haps_gain_dbi: float = Field(23.0, ge=-50, le=100)
    """Peak gain of the HAPS's antenna."""
    aperture_radius_m: float | None = Field(None, gt=0, le=100)
    """Makes that antenna one fixed beam on the nadir. Unset, each user gets the peak gain."""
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


class Channel:
    """Every user's path to the HAPS. The array attributes hold one value a user."""

    def __init__(
        self,
        settings: ChannelSettings,
        rain: RainSettings,
        users: Population,
        bandwidth_hz: float,
        seed: int,
    ) -> None:
        ground_m = np.hypot(users.x_m, users.y_m)
        for user in np.flatnonzero(ground_m >= geometry.horizon_m(settings.altitude_m))[:1]:
            raise InputError(
                f"users.table: user {user}, {ground_m[user]:g} m from the nadir, "
                "is past the horizon of the HAPS"
            )
        self.elevation_deg = geometry.elevation_deg(ground_m, settings.altitude_m)
        self.slant_range_m = geometry.slant_range_m(self.elevation_deg, settings.altitude_m)
        self.delay_s = self.slant_range_m / geometry.LIGHT_SPEED_M_S
        self.propagation = _propagation(settings, self.elevation_deg, seed)
        self.path_loss_db = self.propagation.excess_loss_db + budget.free_space_loss_db(
            self.slant_range_m, settings.carrier_hz
        )
        self.mean_snr_db = budget.snr_db(
            users.tx_power_dbm + settings.user_gain_dbi,
            budget.g_over_t_db_k(
                settings.haps_gain_dbi, settings.noise_figure_db, settings.antenna_temp_k
            ),
            self.path_loss_db + settings.extra_loss_db - _beam_db(settings, ground_m),
            bandwidth_hz,
        )
        self._mean_snr = budget.linear(self.mean_snr_db)

        doppler_hz = settings.speed_m_s * settings.carrier_hz / geometry.LIGHT_SPEED_M_S
        self._fading = RicianFading(self.propagation.k_factor, doppler_hz, stream(seed, "fading"))
        self._weather = None
        if rain.cells:
            self._weather = Weather(rain, users, self.elevation_deg, settings.carrier_hz, seed)

    def snr(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The linear SNR of each user at the matching time."""
        return self.slow_snr(users, times_s) * self._fading.power(users, times_s)

    def slow_snr(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The same, averaged over the fading."""
        if self._weather is None:
            return self._mean_snr[users]
        return self._mean_snr[users] * budget.linear(-self.rain_db(users, times_s))

    def rain_db(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The loss to rain of each user at the matching time."""
        if self._weather is None:
            return np.zeros(times_s.shape)
        return self._weather.attenuation_db(users, times_s)

    def peak_snr(self) -> np.ndarray:
        """A bound that each user's SNR never passes."""
        return self._mean_snr * self._fading.peak_power()


def _propagation(
    settings: ChannelSettings, elevation_deg: np.ndarray, seed: int
) -> tr38811.Propagation:
    if settings.model == "tr38811":
        assert settings.band is not None
        rng = stream(seed, "surroundings")
        return tr38811.draw(
            elevation_deg, settings.environment, settings.band, settings.carrier_hz, rng
        )
    k_factor = np.full(elevation_deg.size, settings.k_factor)
    return tr38811.Propagation(k_factor > 0, np.zeros(k_factor.size), k_factor)


def _beam_db(settings: ChannelSettings, ground_m: np.ndarray) -> np.ndarray | float:
    if settings.aperture_radius_m is None:
        return 0.0
    off_axis_deg = geometry.off_nadir_deg(ground_m, settings.altitude_m)
    return budget.aperture_gain_db(off_axis_deg, settings.aperture_radius_m, settings.carrier_hz)
