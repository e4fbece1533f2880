"""Random walks within a disc. A place is a complex number: east + j north, in metres."""

import math
from typing import Any, Protocol

import numpy as np

from netsim.randomness import stream
from netsim.world.motion.settings import MobilitySettings
from netsim.world.steps import STEP_S, STEPS, starts_s

#: The mean distance between two uniform points of a unit disc.
_MEAN_LEG = 128 / (45 * math.pi)
#: A user at a speed of 0 creeps at this one, which keeps the end of its leg finite.
_CREEP_M_S = 1e-30


class Walk(Protocol):
    """The seam for models of motion."""

    start: Any
    """The carry for period 0."""

    def places(self, period: int, carry: Any) -> tuple[np.ndarray, Any]:
        """Each user's place at the start of each step and at the period's end, and a new carry."""


def _in_disc(rng: np.random.Generator, count: int, radius_m: float) -> np.ndarray:
    area, turn = rng.random((2, count))
    return radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)


class Waypoint:
    """Go straight to a uniform point, pause, and repeat.

    Unless their `homes` are `given`, users start in the steady state. Each keeps its home's bearing
    and the rank of its distance from the centre, and so its tie to its traffic.
    """

    def __init__(
        self,
        settings: MobilitySettings,
        speed_m_s: float,
        homes: np.ndarray,
        radius_m: float,
        seed: int,
        *,
        given: bool,
    ) -> None:
        self._radius_m, self._pause_s, self._seed = radius_m, settings.pause_s, seed
        spread = np.array([1 - settings.speed_spread, 1 + settings.speed_spread])
        slow, fast = max(speed_m_s, _CREEP_M_S) * spread
        self._speeds_m_s = float(slow), float(fast)

        rng, count = stream(seed, "waypoint start"), homes.size
        speed = slow * (fast / slow) ** rng.random(count)  # Slow legs last longer.
        if given:
            here, target, wait_s = homes, _in_disc(rng, count, radius_m), np.zeros(count)
        else:
            here, target, wait_s, is_paused = self._steady_state(rng, count)
            speed[is_paused] = rng.uniform(slow, fast, count)[is_paused]
            match = np.argsort(np.abs(here))[np.argsort(np.argsort(np.abs(homes)))]
            turn = np.exp(1j * (np.angle(homes) - np.angle(here[match])))
            here, target = here[match] * turn, target[match] * turn
            wait_s, speed = wait_s[match], speed[match]
        self.start = here, target, wait_s, wait_s + np.abs(target - here) / speed

    def places(self, period: int, carry: Any) -> tuple[np.ndarray, Any]:
        rng, times_s = stream(self._seed, "waypoints", period), starts_s(period, 1)[:, None]
        origin, target, leave_s, arrive_s = legs = [part.copy() for part in carry]
        places = _on_legs(times_s, *legs)
        while (due := np.flatnonzero(arrive_s + self._pause_s < times_s[-1])).size:
            origin[due], target[due] = target[due], _in_disc(rng, due.size, self._radius_m)
            leave_s[due] = arrive_s[due] + self._pause_s
            speed = rng.uniform(*self._speeds_m_s, due.size)
            arrive_s[due] = leave_s[due] + np.abs(target[due] - origin[due]) / speed
            onward = _on_legs(times_s, *(part[due] for part in legs))
            places[:, due] = np.where(times_s > leave_s[due], onward, places[:, due])
        return places, legs

    def _steady_state(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
        """Places, targets, what is left of pauses, and who pauses, at a moment long after 0."""
        legs = np.empty((2, 0), complex)
        while legs.shape[1] < count:  # A leg is met in proportion to its length.
            ends = _in_disc(rng, 2 * count, self._radius_m).reshape(2, -1)
            is_met = rng.random(count) * 2 * self._radius_m < np.abs(ends[1] - ends[0])
            legs = np.hstack([legs, ends[:, is_met]])
        origin, target = legs[:, :count]
        here = origin + rng.random(count) * (target - origin)

        slow, fast = self._speeds_m_s
        pace_s_m = math.log(fast / slow) / (fast - slow) if fast > slow else 1 / slow
        leg_s = _MEAN_LEG * self._radius_m * pace_s_m
        is_paused = rng.random(count) < self._pause_s / (self._pause_s + leg_s)
        rest, onward = _in_disc(rng, 2 * count, self._radius_m).reshape(2, -1)
        wait_s = is_paused * rng.random(count) * self._pause_s
        here, target = np.where(is_paused, [rest, onward], [here, target])
        return here, target, wait_s, is_paused


def _on_legs(times_s: np.ndarray, *legs: np.ndarray) -> np.ndarray:
    origin, target, leave_s, arrive_s = legs
    done = np.clip((times_s - leave_s) / np.maximum(arrive_s - leave_s, 1e-12), 0, 1)
    return origin + done * (target - origin)


class GaussMarkov:
    """Speed and heading drift about their means. The rim reflects a user and its mean heading."""

    def __init__(
        self,
        settings: MobilitySettings,
        speed_m_s: float,
        homes: np.ndarray,
        radius_m: float,
        seed: int,
    ) -> None:
        self._speed_m_s, self._radius_m, self._seed = speed_m_s, radius_m, seed
        self._memory = math.exp(-STEP_S / settings.memory_s)
        spreads = settings.speed_spread * speed_m_s, math.radians(settings.heading_spread_deg)
        self._spreads = np.array(spreads)[:, None]
        rng = stream(seed, "gauss-markov start")
        course = 2 * np.pi * rng.random(homes.size)
        self.start = homes, course, self._spreads * rng.standard_normal((2, homes.size))

    def places(self, period: int, carry: Any) -> tuple[np.ndarray, Any]:
        here, course, drift = carry
        noise = stream(self._seed, "gauss-markov", period).standard_normal((STEPS, *drift.shape))
        places = [here]
        for kick in noise * self._spreads * math.sqrt(1 - self._memory**2):
            speed = np.maximum(self._speed_m_s + drift[0], 0)
            here = here + speed * STEP_S * np.exp(1j * (course + drift[1]))
            drift = self._memory * drift + kick
            if (is_out := np.abs(here) > self._radius_m).any():
                course = np.where(is_out, 2 * np.angle(here) + np.pi - course, course)
                here[is_out] *= 2 * self._radius_m / np.abs(here[is_out]) - 1
                drift[1, is_out] *= -1
            places.append(here)
        return np.array(places), (here, course, drift)
