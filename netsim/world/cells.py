"""The beams of all platforms. Cell number = platform * beams + beam, and -1 is none."""

import logging
from typing import Literal

import numpy as np

from netsim.errors import InputError
from netsim.radio import beams, geometry
from netsim.radio.budget import aperture_gain_db
from netsim.settings import Settings
from netsim.world.channel.settings import ChannelSettings
from netsim.world.motion.platforms import Platforms

_log = logging.getLogger(__name__)

#: A gain may be rounded up by this much.
_ROUNDING_DB = 0.5
#: Users who all stand on the nadir still get beams of some width.
_LEAST_REACH = 0.01


class BeamSettings(Settings):
    """How a platform divides its footprint."""

    beams: Literal[1, 7, 19, 37, 61, 91, 127] = 1
    """Beams of each platform, in hexagonal rings. More than 19 serve to calibrate."""
    reuse: Literal[1, 3] = 1
    """With 3, neighbouring beams use different thirds of the band."""


class Cells:
    """Each platform's beams cover the places of the `region` to which its station is nearest."""

    def __init__(
        self,
        settings: BeamSettings,
        antenna: ChannelSettings,
        platforms: Platforms,
        region: np.ndarray,
    ) -> None:
        self._antenna, self._platforms = antenna, platforms
        self.beams, self.count = settings.beams, settings.beams * platforms.count
        self.platform, self.beam = np.divmod(np.arange(self.count), self.beams)
        rings = beams.rings_of(self.beams)
        self.colour = beams.colours(rings, settings.reuse)[self.beam]
        self.spacing = antenna.beam_spacing or beams.covering_spacing(rings, self._reach(region))
        """Between the axes of neighbouring beams, on the UV plane."""
        self._uv = self.spacing * beams.hex_centres(rings)

        aims = np.concatenate([beams.ground_of(self._uv, h) for h in platforms.station_altitude_m])
        if np.isnan(aims).any():
            raise InputError(
                f"the outer ring of access.beams = {self.beams}, at a spacing of "
                f"{self.spacing:.3g}, points past the horizon; lower channel.beam_spacing"
            )
        (east_m, north_m), station = aims.T, platforms.station[self.platform]
        self.aim_m = np.column_stack(
            geometry.recentred(east_m, north_m, -station.real, -station.imag)
        )
        """Where each beam's axis meets the ground while its platform is at its station."""
        self._size = antenna.array_size or beams.array_size(self.spacing)
        self._radius_m = antenna.aperture_radius_m or beams.aperture_radius_m(
            self.spacing, antenna.carrier_hz
        )
        self._warn_of_impossible_gain()

    def locate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The platform and the beam of each cell, or -1 for none."""
        is_none = cells < 0
        return np.where(is_none, -1, self.platform[cells]), np.where(is_none, -1, self.beam[cells])

    def gain_db(self, places: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """Each beam's gain against the peak, to (times, users) places: (times, users, cells)."""
        antenna = self._antenna
        if self.beams == 1 and antenna.antenna == "aperture":
            if not antenna.aperture_radius_m:
                return np.zeros((*places.shape, self.count))
            if self.count == 1 and not self._platforms.settings.moves:
                ground_m = np.hypot(places.real, places.imag)[..., None]
                angle_deg = geometry.off_nadir_deg(ground_m, antenna.altitude_m)
                return aperture_gain_db(angle_deg, antenna.aperture_radius_m, antenna.carrier_hz)
        # The axes of all arrays from here on are times, users, platforms and beams.
        x_m, y_m, altitude_m = (p[:, None, :, None] for p in self._platforms.position(times_s))

        def direction(east_m: np.ndarray, north_m: np.ndarray) -> np.ndarray:
            return beams.direction(*geometry.recentred(east_m, north_m, x_m, y_m), altitude_m)

        towards = direction(places.real[..., None, None], places.imag[..., None, None])
        if self._platforms.settings.beams_fixed_to == "ground":
            axis = direction(*self.aim_m.T.reshape(2, -1, self.beams))
        else:
            axis = np.column_stack([self._uv, np.sqrt(1 - (self._uv**2).sum(axis=1))])
            turned = self._platforms.turned(times_s)[:, None, None, None]
            uv = (towards[..., 0] + 1j * towards[..., 1]) * np.exp(-1j * turned)
            towards = np.stack([uv.real, uv.imag, towards[..., 2]], axis=-1)
        return self._pattern_db(towards, axis).reshape(*places.shape, self.count)

    def _pattern_db(self, towards: np.ndarray, axis: np.ndarray) -> np.ndarray:
        if self._antenna.antenna == "array":
            return beams.array_pattern_db(towards, axis, self._size)
        return beams.aperture_pattern_db(towards, axis, self._radius_m, self._antenna.carrier_hz)

    def _warn_of_impossible_gain(self) -> None:
        antenna, size = self._antenna, self._size
        if antenna.antenna == "array":
            what, most_dbi = f"a panel of {size} x {size} elements", beams.array_peak_dbi(size)
        elif self.beams > 1 or antenna.aperture_radius_m:
            what = f"an aperture of radius {self._radius_m:.2g} m"
            most_dbi = beams.aperture_peak_dbi(self._radius_m, antenna.carrier_hz)
        else:
            return
        if antenna.haps_gain_dbi > most_dbi + _ROUNDING_DB:
            _log.warning(
                "channel.haps_gain_dbi = %g is impossible for beams this wide: they are those of "
                "%s, which gives at most %.0f dBi. Lower it; channel.user_gain_dbi or "
                "users.tx_power_dbm can make up for it",
                *(antenna.haps_gain_dbi, what, most_dbi),
            )

    def _reach(self, region: np.ndarray) -> float:
        """The sine of the widest angle off the nadir at which a platform must serve."""
        station, altitude_m = self._platforms.station, self._platforms.station_altitude_m
        east_m, north_m = geometry.recentred(
            region.real[:, None], region.imag[:, None], station.real, station.imag
        )
        down = beams.direction(east_m, north_m, altitude_m)[..., 2].max(axis=1)
        return max(float(np.sqrt(1 - down.min() ** 2)), _LEAST_REACH)
