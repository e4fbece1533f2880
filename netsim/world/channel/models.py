"""The built-in channel models. They use only what a model of one's own can."""

import numpy as np

from netsim.radio import tr38811
from netsim.radio.budget import decibels
from netsim.radio.fading import RicianFading, steady_periods
from netsim.radio.geometry import LIGHT_SPEED_M_S
from netsim.world.channel.scene import Scene, everyone_at


class Rician:
    """Free space, and Rician fading that advances with the distance that the user has come."""

    def start(self, scene: Scene) -> None:
        self._scene, self.steady = scene, scene.still
        self._per_m = scene.settings.carrier_hz / LIGHT_SPEED_M_S
        self.slow = scene.held(self._describe)
        fixed = self._fixed_k_factor()
        self.is_k_fixed = fixed is not None
        k_factor = np.zeros(scene.users) if fixed is None else fixed
        self.scatter = RicianFading(k_factor, self._per_m, scene.stream("fading"))

    def gain_db(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return self.mean_gain_db(users, time_s) + decibels(self.fading(users, time_s))

    def mean_gain_db(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return self.slow("gain_db", users, time_s)

    def fading(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        travelled_m = self._scene.travelled_m(users, time_s)
        if self.is_k_fixed:
            return self.scatter.power(users, travelled_m)
        scattered, k = self.scatter.coefficient(users, travelled_m), self.k_factor(users, time_s)
        return ((np.sqrt(k) + scattered.real) ** 2 + scattered.imag**2) / (k + 1)

    def peak_fading(self) -> np.ndarray | None:
        return self.scatter.peak_power() if self.is_k_fixed else None

    def coherence_s(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        doppler_hz = np.maximum(self._scene.speed_m_s(users, time_s) * self._per_m, 1e-30)
        return steady_periods(self.k_factor(users, time_s)) / doppler_hz

    def line_of_sight(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return self.k_factor(users, time_s) > 0

    def k_factor(self, users: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return self.slow("k_factor", users, time_s)

    def _describe(self, users: np.ndarray, time_s: np.ndarray) -> dict[str, np.ndarray]:
        k_factor = np.full(users.size, self._scene.settings.k_factor)
        return {"gain_db": self._scene.free_space_db(users, time_s), "k_factor": k_factor}

    def _fixed_k_factor(self) -> np.ndarray | None:
        """Each user's, or None if it changes."""
        return self.k_factor(*everyone_at(self._scene.users, np.zeros(1)))


class Tr38811(Rician):
    """Line of sight, shadowing, clutter and the K-factor by 3GPP TR 38.811.

    A user who stays has draws of its own. Those who move read them from a map.
    """

    def start(self, scene: Scene) -> None:
        settings = scene.settings
        assert settings.band is not None
        coarse = settings.atmosphere == "coarse"
        self._surroundings = tr38811.Surroundings(
            settings.environment, settings.band, settings.carrier_hz, settings.blockage, coarse
        )
        rng = scene.stream("surroundings")
        if scene.users_move:
            self._fields = [tr38811.Field(rng) for _ in range(3)]
        else:
            self._draws = np.vstack(
                [rng.random(scene.users), rng.standard_normal((2, scene.users))]
            )
        super().start(scene)

    def _describe(self, users: np.ndarray, time_s: np.ndarray) -> dict[str, np.ndarray]:
        scene = self._scene
        elevation_deg, _ = scene.sight(users, time_s)
        if scene.users_move:
            x_m, y_m = scene.position_m(users, time_s)
            drawn = self._surroundings.on_map(elevation_deg, x_m, y_m, self._fields)
        else:
            drawn = self._surroundings.of_draws(elevation_deg, *self._draws[:, users])
        gain_db = scene.free_space_db(users, time_s) - drawn.excess_loss_db
        return {"gain_db": gain_db, "k_factor": drawn.k_factor}

    def _fixed_k_factor(self) -> np.ndarray | None:
        return super()._fixed_k_factor() if self._scene.still else None


BUILT_IN = {"rician": Rician, "tr38811": Tr38811}
