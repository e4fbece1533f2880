"""When users are online."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from netsim.randomness import stream
from netsim.records import Packets
from netsim.settings import Settings
from netsim.traces.notes import reported
from netsim.traces.records import AvailabilityTrace
from netsim.traces.settings import TraceFile
from netsim.world.jumps import PERIOD_S, on_and_off
from netsim.world.steps import Index
from netsim.world.traffic import Traffic

_log = logging.getLogger(__name__)


class AvailabilitySettings(Settings):
    """Users who go offline and return. By default nobody does."""

    mean_offline_s: float | None = Field(None, ge=0.1)
    """Mean time offline. Setting it makes users come and go at random."""
    mean_online_s: float = Field(120.0, ge=0.1)
    """Mean time online, when they do."""
    trace: TraceFile | None = None
    """Measured intervals in which users are online."""
    trace_start_s: float = Field(0.0, ge=0, le=1e10)
    """The moment of the trace at which the simulation starts."""
    silences_traffic: bool = True
    """Whether an offline user also stops its background traffic."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.trace and self.mean_offline_s:
            raise ValueError("trace does not go with mean_offline_s: give one of the two")
        return self


class Availability(Protocol):
    """The seam for models of presence."""

    def online(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """Whether each user is online at the matching time."""

    def online_until(self, user: int, time_s: float) -> float:
        """A later time up to which the user surely stays online, or `time_s` if it is offline."""


class AlwaysOnline:
    def online(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return np.ones(users.size, bool)

    def online_until(self, user: int, time_s: float) -> float:
        return math.inf


class Churn:
    """Exponential spells online and offline."""

    def __init__(self, users: int, mean_online_s: float, mean_offline_s: float, seed: int) -> None:
        self._states = on_and_off(seed, "presence", users, mean_online_s, mean_offline_s)

    def online(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return self._states.at(users, times_s)

    def online_until(self, user: int, time_s: float) -> float:
        pieces = self._states.pieces(int(time_s // PERIOD_S))
        piece = pieces.find(user, np.array(time_s))
        return _after(time_s, float(pieces.end_s[piece])) if pieces.value[piece] else time_s


class TracedAvailability:
    """Measured intervals, looped after the last one ends.

    The trace's users go to ours in order. If it has too few they are used again, each further copy
    from a random point of the trace.
    """

    def __init__(self, trace: AvailabilityTrace, users: int, start_s: float, seed: int) -> None:
        traced = len(trace.names)
        if traced > users:
            _log.warning("availability.trace has %d users; the first %d are used", traced, users)
        self._loop_s = trace.period_s or float(trace.end_s.max(initial=1e-3))
        self._row = np.arange(users) % traced
        self._offset_s = start_s + stream(seed, "presence offsets").random(users) * self._loop_s
        self._offset_s[:traced] = start_s
        # Each traced user has a stretch of one long axis, so that one search serves them all.
        base_s = trace.user * (2 * self._loop_s)
        self._starts_s = np.append(-np.inf, base_s + trace.start_s)
        self._ends_s = np.append(-np.inf, base_s + trace.end_s)

    def online(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return self._left_s(users, times_s) > 0

    def online_until(self, user: int, time_s: float) -> float:
        left_s = float(self._left_s(np.array(user), np.array(time_s)))
        return _after(time_s, time_s + left_s) if left_s > 0 else time_s

    def _left_s(self, users: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        within_s = (times_s + self._offset_s[users]) % self._loop_s
        position_s = self._row[users] * (2 * self._loop_s) + within_s
        return self._ends_s[self._starts_s.searchsorted(position_s, side="right") - 1] - position_s


def _after(time_s: float, end_s: float) -> float:
    """`end_s`, or a moment on if rounding has left it no later than `time_s`."""
    return max(end_s, time_s + 1e-7)


@dataclass(frozen=True)
class WhileOnline(Traffic):
    """The part of some traffic that users send while they are online."""

    traffic: Traffic
    availability: Availability

    def packets(self, period: int) -> Iterator[Packets]:
        for batch in self.traffic.packets(period):
            if batch.user.size:
                yield batch[self.availability.online(batch.user, batch.time_s)]

    def load(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self.traffic.load(users, times_s)


def make_availability(settings: AvailabilitySettings, users: int, seed: int) -> Availability:
    """The model that the settings ask for."""
    if settings.trace:
        from netsim.traces.kinds.availability import read_availability

        trace = reported(settings.trace, read_availability)
        return TracedAvailability(trace, users, settings.trace_start_s, seed)
    if settings.mean_offline_s:
        return Churn(users, settings.mean_online_s, settings.mean_offline_s, seed)
    return AlwaysOnline()
