"""Where each platform is at each moment, and its link to the others."""

import logging
import math

import numpy as np

from netsim.errors import InputError
from netsim.radio import geometry
from netsim.traces.records import Tracks
from netsim.world.motion.settings import PlatformSettings
from netsim.world.motion.tracks import Playback, tell_of_playback

_log = logging.getLogger(__name__)

_LOWEST_M = 10.0


class Platforms:
    """Platforms that stand at their stations, circle them, or follow tracks."""

    def __init__(
        self, settings: PlatformSettings, altitude_m: float, tracks: Tracks | None = None
    ) -> None:
        self.settings, self.count = settings, settings.count
        self._bearings = np.pi / 2 + 2 * np.pi * np.arange(self.count) / self.count
        ring_m = settings.spacing_m / 2 / math.sin(math.pi / self.count) if self.count > 1 else 0
        self.station = ring_m * np.exp(1j * self._bearings)
        """The middle of each platform's flight: east + j north, in metres."""
        self.station_altitude_m = np.full(self.count, altitude_m)
        self._playback: Playback | None = None
        if tracks:
            self._follow(tracks, altitude_m)

    def position(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """East, north and altitude in metres, each (times, platforms)."""
        if self._playback:
            place, altitude_m = self._playback.at(times_s, *self._fixes)
        else:
            angle = self._bearings + self.turned(times_s)[:, None]
            place = self.station + self.settings.circle_radius_m * np.exp(1j * angle)
            altitude_m = np.broadcast_to(self.station_altitude_m, place.shape)
        return place.real, place.imag, altitude_m

    def turned(self, times_s: np.ndarray) -> np.ndarray:
        """The angle by which platforms on a circle have turned left. A track tells of no turns."""
        return times_s * self.settings.speed_m_s / (self.settings.circle_radius_m or math.inf)

    def backhaul_s(self, bits: float, time_s: float) -> np.ndarray:
        """How long `bits` take between each platform and a gateway on the ground at the centre."""
        x_m, y_m, altitude_m = (part[0] for part in self.position(np.array([time_s])))
        elevation_deg = geometry.elevation_deg(np.hypot(x_m, y_m), altitude_m)
        flight_s = geometry.slant_range_m(elevation_deg, altitude_m) / geometry.LIGHT_SPEED_M_S
        return bits / self.settings.backhaul_bps + self.settings.backhaul_delay_s + flight_s

    def _follow(self, tracks: Tracks, altitude_m: float) -> None:
        traced = len(tracks.names)
        if traced < self.count:
            raise InputError(
                f"platforms.count = {self.count} needs a track for each platform, but "
                f"platforms.trace has {traced}"
            )
        if traced > self.count:
            _log.warning(
                "platforms.trace has %d tracks; platforms.count takes the first %d",
                *(traced, self.count),
            )
        heights_m = tracks.altitude_m
        if heights_m is None:
            heights_m = np.full(tracks.track.size, altitude_m)
        if (lowest_m := heights_m[tracks.track < self.count].min()) < _LOWEST_M:
            raise InputError(
                f"platforms.trace comes down to {lowest_m:g} m, and a platform must stay "
                f"{_LOWEST_M:g} m above the users; keep only the flight"
            )
        tell_of_playback("platforms", tracks, self.count, self.settings.trace_start_s)
        self._fixes = tracks.x_m + 1j * tracks.y_m, heights_m
        self.station, self.station_altitude_m = (
            np.array([column[tracks.fixes(track)].mean() for track in range(self.count)])
            for column in self._fixes
        )
        offset_s = np.full(self.count, self.settings.trace_start_s)
        self._playback = Playback(tracks, np.arange(self.count), offset_s)
