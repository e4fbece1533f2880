"""How long a client is given."""

import math
from collections.abc import Sequence

from pydantic import Field

from netsim.parts.state import Stateful
from netsim.records import Attempt, Outcome
from netsim.settings import Settings

_LATE = (Outcome.DEADLINE_DOWNLOAD, Outcome.DEADLINE_COMPUTE, Outcome.DEADLINE_UPLOAD)
#: Where the quantile lies past the deadline it cannot be seen, and is guessed to be this multiple.
_GROWTH = 1.25


class DeadlineSettings(Settings):
    """The deadline, fixed or adaptive."""

    deadline_s: float = Field(1.7, ge=1e-6, le=1e7)
    """The time that a client has, from being selected to arriving."""
    deadline_quantile: float | None = Field(None, gt=0, le=1)
    """Makes the deadline start at `deadline_s` and follow this quantile of observed latency."""
    deadline_gain: float = Field(0.5, gt=0, le=1)
    """The part of the way to that quantile that it moves in a round."""
    deadline_max_ratio: float = Field(10.0, ge=1, le=1e6)
    """It never grows past this multiple of `deadline_s`."""


class Deadline(Stateful):
    """The current deadline."""

    saved = ("seconds",)

    def __init__(self, settings: DeadlineSettings) -> None:
        self._settings, self.seconds = settings, settings.deadline_s

    def learn(self, attempts: Sequence[Attempt]) -> None:
        """Move towards the quantile. Clients that were cut off count as the slowest.

        Leaving them out would shrink the deadline in every round, however many were late.
        """
        settings = self._settings
        if settings.deadline_quantile is None:
            return
        latencies_s = sorted(a.latency_s for a in attempts if not math.isnan(a.latency_s))
        late = sum(attempt.outcome in _LATE for attempt in attempts)
        called_off = sum(attempt.outcome is Outcome.SURPLUS for attempt in attempts)
        rank = math.ceil(settings.deadline_quantile * (len(latencies_s) + late + called_off) - 1e-9)
        if 0 < rank <= len(latencies_s):
            target_s = latencies_s[rank - 1]
        else:
            target_s = self.seconds * (_GROWTH if late else 1)
        moved_s = self.seconds + settings.deadline_gain * (target_s - self.seconds)
        self.seconds = min(moved_s, settings.deadline_s * settings.deadline_max_ratio)
