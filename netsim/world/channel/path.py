"""A channel model at work for one platform: checked, and completed where it gives only a gain."""

import math

import numpy as np

from netsim.parts import Part
from netsim.radio.budget import decibels, linear
from netsim.world.channel.models import BUILT_IN, Rician
from netsim.world.channel.scene import Scene, everyone_at
from netsim.world.steps import STEP_S, STEPS_PER_S

#: A gain of nothing at all is taken as this one, which keeps every logarithm finite.
NOTHING_DB = -400.0
#: No path is as strong as this: free space loses more within a wavelength.
_NEAREST_DB = -20.0
#: A model that gives no mean is averaged over a second, from so many samples a step.
_SAMPLES_PER_STEP = 4
#: Fading counts as flat while it changes by less than this on average, as the built-in's does.
_FLAT_DB = 0.45
_LAGS_S = 1e-4 * 2.0 ** np.arange(15)
_PROBES = 2048


class Path:
    """The model's methods, on arrays of one length. docs/model.md says which are optional."""

    def __init__(self, scene: Scene, platforms: int) -> None:
        settings, self._users = scene.settings, scene.users
        self._part = part = Part(
            "channel.model",
            settings.model,
            settings.options,
            methods=["gain_db(users, time_s)"],
            built_in=BUILT_IN,
        )
        if part.has("start"):
            part.call("start", scene)
        elif platforms > 1:
            raise part.fault("needs a start(scene) method, to tell several platforms apart")
        self.broadcasts = part.is_built_in
        """Whether users and times may have any shapes that broadcast."""
        self.built_in: Rician | None = part.target if part.is_built_in else None
        self._has_mean = part.has("mean_gain_db")
        self._has_fading = self._has_mean and part.has("fading")
        self._has_coherence = part.has("coherence_s")
        self.steady = self._has_mean and bool(part.get("steady", False))
        """Whether the mean gain never changes."""

        rng = scene.stream("channel probes")
        self._probes = rng.integers(scene.users, size=_PROBES), rng.random(_PROBES) * 2
        if not part.is_built_in:
            self._check()
        self._coherence_s = math.nan if self._has_coherence else self._measure_coherence_s()

    def mean_gain_db(self, times_s: np.ndarray) -> np.ndarray:
        """Everyone's, at the starts of consecutive steps, as (steps, users)."""
        if self._has_mean:
            return self._db("mean_gain_db", *everyone_at(self._users, times_s)).reshape(
                -1, self._users
            )
        first = np.maximum(np.rint(times_s * STEPS_PER_S).astype(int) - STEPS_PER_S, 0)
        steps = np.arange(first[0], first[-1] + STEPS_PER_S)
        within = (np.arange(_SAMPLES_PER_STEP) + 0.5) / _SAMPLES_PER_STEP
        moments_s = (steps[:, None] + within).ravel() * STEP_S
        gain = linear(self._db("gain_db", *everyone_at(self._users, moments_s)))
        gain = gain.reshape(steps.size, _SAMPLES_PER_STEP, -1).mean(axis=1)
        seconds = np.lib.stride_tricks.sliding_window_view(gain, STEPS_PER_S, axis=0)
        return decibels(seconds.mean(axis=-1)[first - first[0]])

    @property
    def needs_mean(self) -> bool:
        """Whether `fading` is the whole gain, and has yet to be divided by the mean."""
        return not self._has_fading

    def fading(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """The linear factor on the mean gain, or the whole gain if this `needs_mean`."""
        if self._has_fading:
            return self._numbers("fading", users, times_s, least=1e-30)
        return linear(self._db("gain_db", users, times_s))

    def coherence_s(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """The time over which the fading counts as flat."""
        if self._has_coherence:
            return self._numbers("coherence_s", users, times_s, least=1e-6)
        return np.full(users.size, self._coherence_s)

    def peak_fading(self) -> np.ndarray | None:
        """The bound on each user's fading that the model states, if it does."""
        if not (self._has_fading and self._part.has("peak_fading")):
            return None
        if (peak := self._part.call("peak_fading")) is None:
            return None
        with self._part.blame("must give one peak_fading() for each user, or one for all"):
            return np.broadcast_to(peak, self._users) * 1.0

    def fact(self, name: str, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """`line_of_sight` or `k_factor`, for the tables; NaN if the model does not tell."""
        if not self._part.has(name):
            return np.full(users.size, np.nan)
        values = self._numbers(name, users, times_s, least=0)
        return values > 0 if name == "line_of_sight" else values

    def _db(self, method: str, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return self._numbers(method, users, times_s, least=NOTHING_DB)

    def _numbers(
        self, method: str, users: np.ndarray, times_s: np.ndarray, *, least: float
    ) -> np.ndarray:
        part = self._part
        if part.is_built_in:
            return getattr(part.target, method)(users, times_s)
        if not users.size:
            return np.empty(0)
        answer = part.call(method, users.copy(), times_s.copy())
        with part.blame(f"gave no numbers from {method}()"):
            values = np.asarray(answer).astype(float, casting="same_kind")
        if values.shape != users.shape:
            raise part.fault(
                f"gave shape {values.shape} from {method}() for {users.size} users and times; "
                "it must give one value for each pair"
            )
        for bad in np.flatnonzero(~(values < np.inf) | (values < 0) & (least >= 0))[:1]:
            raise part.fault(
                f"gave {values[bad]} from {method}() for user {users[bad]} at {times_s[bad]:g} s"
            )
        return np.maximum(values, least)

    def _check(self) -> None:
        """Try the model for the mistakes that would give wrong numbers and no error."""
        part, (users, times_s) = self._part, self._probes
        gain_db = self._db("gain_db", users, times_s)
        if np.median(gain_db) > _NEAREST_DB:
            raise part.fault(
                f"gives gains of about {np.median(gain_db):+.3g} dB. gain_db() is the path's gain "
                "in dB with its fading, such as -125: not a loss, an SNR or the fading alone"
            )
        if not np.allclose(gain_db[::-3], self._db("gain_db", users[::-3], times_s[::-3])):
            raise part.fault(
                "gives another gain when it is asked again. It is asked in any order, so draw all "
                "random numbers beforehand, as from scene.stream(purpose) in start(scene)"
            )
        if not self._has_mean:
            return
        mean_db = self._db("mean_gain_db", users, times_s)
        if self.steady and not np.allclose(mean_db, self._db("mean_gain_db", users, times_s + 100)):
            raise part.fault("is steady, but its mean_gain_db() changes with time")
        if self._has_fading:
            fading = self.fading(users, times_s)
            if not np.allclose(linear(gain_db - mean_db), fading, rtol=1e-3, atol=1e-9):
                raise part.fault("has a gain_db() that is not mean_gain_db() + 10 log10(fading())")
            if (peak := self.peak_fading()) is not None and not (fading <= peak[users]).all():
                raise part.fault("has a fading() above its peak_fading()")

    def _measure_coherence_s(self) -> float:
        users, times_s = self._probes
        gain_db, flat_s = self._db("gain_db", users, times_s), _LAGS_S[0]
        for lag_s in _LAGS_S:
            change_db = np.abs(self._db("gain_db", users, times_s + lag_s) - gain_db)
            if np.minimum(change_db, 30).mean() > _FLAT_DB:
                break
            flat_s = lag_s
        return float(flat_s)
