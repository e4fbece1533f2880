"""Where a run's platforms and beams were."""

from dataclasses import dataclass

import numpy as np

from netsim.errors import InputError
from netsim.radio import beams
from netsim.world.motion.platforms import Platforms
from netsim.world.world import World
from scenarios.explain import past
from scenarios.results.run import StoredRun

_POINTS_AN_EDGE = 6
#: Beams are drawn out to this multiple of the distance that their platform has to reach.
_RIM = 1.04


@dataclass(frozen=True)
class Sky:
    """Places are east + j north, in metres."""

    platforms: Platforms
    outlines: np.ndarray
    """(platforms, beams, points): each beam's hexagon on the ground, seen from its station."""

    def places(self, times_s: np.ndarray) -> np.ndarray:
        """(times, platforms)"""
        x_m, y_m, _ = self.platforms.position(times_s)
        return x_m + 1j * y_m

    def poses(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre of each platform's outlines, and the factor that turns and stretches them."""
        platforms, shape = self.platforms, (times_s.size, self.platforms.count)
        if platforms.settings.beams_fixed_to == "ground":
            return np.broadcast_to(platforms.station, shape), np.ones(shape, complex)
        stretch = platforms.position(times_s)[2] / platforms.station_altitude_m
        return self.places(times_s), stretch * np.exp(1j * platforms.turned(times_s))[:, None]


def sky_of(run: StoredRun) -> Sky | None:
    """None if a file that places users or platforms is no longer as it was."""
    scenario = run.scenario
    if scenario.access.beams == 1 and not scenario.platforms.trace:
        platforms = Platforms(scenario.platforms, scenario.channel.altitude_m)
        return Sky(platforms, np.zeros((platforms.count, 0, 0), complex))
    try:
        world = past.geometry_of(run)
    except InputError:
        return None
    return Sky(world.platforms, _outlines(world))


def _outlines(world: World) -> np.ndarray:
    platforms, cells = world.platforms, world.cells
    if cells.beams == 1:
        return np.zeros((platforms.count, 0, 0), complex)
    corners = np.exp(1j * np.pi * (np.arange(7) / 3 + 1 / 6)) / np.sqrt(3)
    hexagon = np.interp(np.arange(6 * _POINTS_AN_EDGE) / _POINTS_AN_EDGE, np.arange(7), corners)
    centres = beams.hex_centres(beams.rings_of(cells.beams)) @ [1, 1j]
    uv = cells.spacing * (centres[:, None] + hexagon)
    reach_m = _RIM * np.abs(world.motion.region[:, None] - platforms.station).min(axis=1).max()
    outlines = []
    for altitude_m in platforms.station_altitude_m:
        rim = beams.direction(np.array(reach_m), np.zeros(()), altitude_m)[0]
        cut = uv * np.minimum(rim / np.abs(uv), 1)
        outlines.append(beams.ground_of(np.stack([cut.real, cut.imag], -1), altitude_m) @ [1, 1j])
    return np.array(outlines)
