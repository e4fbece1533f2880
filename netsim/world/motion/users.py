"""Where each user is at each moment, and how far it has come."""

from typing import Any, Protocol

import numpy as np

from netsim.errors import InputError
from netsim.traces.records import Tracks
from netsim.world.motion.settings import MobilitySettings
from netsim.world.motion.tracks import Tracked
from netsim.world.motion.walks import GaussMarkov, Walk, Waypoint
from netsim.world.population import Population
from netsim.world.steps import STEP_S, STEPS_PER_S, Index, Steps, Tables, starts_s, step_of


class Motion(Protocol):
    """A place is a complex number: east + j north, in metres. Users and times broadcast."""

    moves: bool
    region: np.ndarray
    """Places that outline where users can be."""

    def place(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """Where each user is at the matching time."""

    def speed_m_s(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The speed that sets its fading."""

    def travelled_m(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The integral of that speed since time 0."""

    def odometer(self, periods: range) -> list[np.ndarray]:
        """The intercept and the slope of that integral in those periods, as `Steps.rings`."""


class Standing:
    """Users who stay where they are, and fade as if they moved."""

    moves = False

    def __init__(self, homes: np.ndarray, region: np.ndarray, speed_m_s: float) -> None:
        self._homes, self.region, self._speed_m_s = homes, region, speed_m_s
        self._odometer = [np.zeros((homes.size, 1)), np.full((homes.size, 1), float(speed_m_s))]

    def place(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self._homes[users] + np.zeros(np.shape(times_s))

    def speed_m_s(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return np.full(np.shape(times_s), self._speed_m_s)

    def travelled_m(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return times_s * self._speed_m_s

    def odometer(self, periods: range) -> list[np.ndarray]:
        return self._odometer


class Moving:
    """Users on a walk. Within a step each goes straight."""

    moves = True

    def __init__(self, walk: Walk, region: np.ndarray, users: int, least_m_s: float) -> None:
        self._walk, self.region, self._least_m_s = walk, region, least_m_s
        self._steps = Steps(self._draw, (walk.start, np.zeros(users)))

    def place(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        place, velocity = self._steps.at(["place", "velocity"], users, times_s)
        return place + velocity * (times_s - step_of(times_s) / STEPS_PER_S)

    def speed_m_s(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self._steps.at(["speed"], users, times_s)[0]

    def travelled_m(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        intercept, speed = self._steps.at(["intercept", "speed"], users, times_s)
        return intercept + speed * times_s

    def odometer(self, periods: range) -> list[np.ndarray]:
        return self._steps.rings(["intercept", "speed"], periods)

    def _draw(self, period: int, carry: Any) -> tuple[Tables, Any]:
        places, onward = self._walk.places(period, carry[0])
        velocity = np.diff(places, axis=0) / STEP_S
        speed = np.maximum(np.abs(velocity), self._least_m_s)
        travelled = np.cumsum([carry[1], *speed * STEP_S], axis=0)
        intercept = travelled[:-1] - speed * starts_s(period)[:, None]
        tables = {"place": places[:-1], "velocity": velocity, "speed": speed}
        return tables | {"intercept": intercept}, (onward, travelled[-1].copy())


def make_motion(
    settings: MobilitySettings,
    speed_m_s: float,
    users: Population,
    radius_m: float,
    tracks: Tracks | None,
    seed: int,
) -> Motion:
    """The motion that the settings ask for. Given places replace the disc of `radius_m`."""
    homes = users.x_m + 1j * users.y_m
    if users.placed:
        radius_m = float(np.abs(homes).max())
    if not settings.moves:
        return Standing(homes, homes if users.placed else _disc(radius_m), speed_m_s)
    if tracks:
        tracked = Tracked(tracks, len(users), settings.trace_start_s, seed)
        return Moving(tracked, tracked.visited, len(users), settings.scatter_speed_m_s)
    if radius_m < max(speed_m_s, 1):
        raise InputError(
            f'mobility.model = "{settings.model}" needs room for a second of motion, but users are '
            f"within {radius_m:g} m of the centre; see users.radius_m and channel.speed_m_s"
        )
    walk: Walk
    if settings.model == "waypoint":
        walk = Waypoint(settings, speed_m_s, homes, radius_m, seed, given=users.placed)
    else:
        walk = GaussMarkov(settings, speed_m_s, homes, radius_m, seed)
    return Moving(walk, _disc(radius_m), len(users), settings.scatter_speed_m_s)


def _disc(radius_m: float) -> np.ndarray:
    return np.outer(np.linspace(0, radius_m, 5), np.exp(1j * np.radians(np.arange(360)))).ravel()
