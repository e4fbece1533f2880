"""What a channel model is told: the users, as one platform sees them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from netsim.radio import budget, geometry
from netsim.randomness import stream
from netsim.world.channel.settings import ChannelSettings
from netsim.world.motion.platforms import Platforms
from netsim.world.motion.users import Motion
from netsim.world.steps import Steps, Still, Tables, starts_s


@dataclass(frozen=True)
class Held:
    """The look-up that `Scene.held` gives."""

    table: Still | Steps

    def __call__(self, name: str, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return self.table.at([name], users, time_s)[0]


class Scene:
    """The argument of a channel model's `start`. Methods take arrays of one length."""

    def __init__(
        self,
        settings: ChannelSettings,
        users: int,
        motion: Motion,
        platforms: Platforms,
        platform: int,
        seed: int,
    ) -> None:
        self.settings = settings
        """The scenario's `channel` section."""
        self.users = users
        """How many there are."""
        self.platform = platform
        """The platform's number. Each has a model of its own."""
        self.users_move = motion.moves
        self.still = not (motion.moves or platforms.settings.moves)
        """Whether neither users nor platforms move."""
        self._motion, self._platforms, self._seed = motion, platforms, seed

    def stream(self, purpose: str) -> np.random.Generator:
        """Random numbers that the seed, the purpose and the platform fix."""
        return stream(self._seed, purpose, *([self.platform] if self.platform else []))

    def position_m(self, users: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """East and north of the centre."""
        place = self._motion.place(users, time_s)
        return place.real, place.imag

    def speed_m_s(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The user's own speed, which sets its Doppler spread."""
        return self._motion.speed_m_s(users, time_s)

    def travelled_m(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The integral of that speed since time 0."""
        return self._motion.travelled_m(users, time_s)

    def sight(self, users: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The platform's elevation in degrees, and its distance in metres."""
        moments_s, moment = np.zeros(1), np.zeros(1, int)
        if self._platforms.settings.moves:
            moments_s, moment = np.unique(time_s, return_inverse=True)
        x_m, y_m, altitude_m = (
            p[moment, self.platform] for p in self._platforms.position(moments_s)
        )
        ground_m = np.hypot(*geometry.recentred(*self.position_m(users, time_s), x_m, y_m))
        elevation_deg = geometry.elevation_deg(ground_m, altitude_m)
        return elevation_deg, geometry.slant_range_m(elevation_deg, altitude_m)

    def free_space_db(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The gain of free space over that distance, which is negative."""
        return -budget.free_space_loss_db(self.sight(users, time_s)[1], self.settings.carrier_hz)

    def held(self, function: Callable[[np.ndarray, np.ndarray], Mapping[str, np.ndarray]]) -> Held:
        """A quick `look_up(name, users, time_s)` of a slow `function(users, time_s)` of places.

        The function gives arrays by name. It is called for all users in order: each 0.1 s, or
        just for time 0 if nothing moves.
        """

        def draw(times_s: np.ndarray) -> Tables:
            columns = function(*everyone_at(self.users, times_s))
            return {name: column.reshape(-1, self.users) for name, column in columns.items()}

        if self.still:
            return Held(Still(draw(np.zeros(1))))
        return Held(Steps(lambda period, _: (draw(starts_s(period)), None)))


def everyone_at(users: int, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every user at every time, as two arrays of one length that reshape to (times, users)."""
    return np.tile(np.arange(users), times_s.size), np.repeat(times_s, users)
