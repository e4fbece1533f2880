"""What the readers return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Reading:
    """What a reader has to say about a file. The texts do not repeat the file's name."""

    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """The form, columns and units; then the rows used and left out, and what they hold."""
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """Rows that were left out or reordered, signs of damage, and doubtful readings."""
    rows: tuple[int, int] = field(default=(0, 0), kw_only=True)
    """How many rows were used, and how many left out."""


@dataclass(frozen=True, eq=False)
class PacketTrace(Reading):
    """At least one packet, in time order."""

    times_s: np.ndarray
    """Seconds since the first packet or, if `exported`, since the start of the run."""
    sizes_bits: np.ndarray
    """Lengths on the wire, as int64. A table may hold a size of 0."""
    source: np.ndarray
    """Each packet's index into `sources`, as int32."""
    sources: tuple[str, ...]
    """Names in natural order: 192.0.2.9 comes before 192.0.2.10."""
    exported: bool = False
    """Whether these are the received background packets of a run's own packets.csv.gz."""


@dataclass(frozen=True, eq=False)
class LinkTrace(Reading):
    """A rate of `rate_bps[i]` from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: np.ndarray
    """Strictly rising from 0. The last edge is the period with which the trace repeats."""
    rate_bps: np.ndarray
    """Zero in an outage, but never zero throughout."""


@dataclass(frozen=True, eq=False)
class Links(Reading):
    """A link for each user of a file, or its one link. Each starts at its own first row."""

    links: tuple[LinkTrace, ...]
    names: tuple[str, ...]
    """Names in natural order."""


@dataclass(frozen=True, eq=False)
class AvailabilityTrace(Reading):
    """Disjoint, non-empty intervals in which users are ready, sorted by user and then by time."""

    user: np.ndarray
    """Each interval's index into `names`."""
    names: tuple[str, ...]
    """Names in natural order, including those of users who are never ready."""
    start_s: np.ndarray
    end_s: np.ndarray
    period_s: float | None = None
    """When the trace repeats, if the file shows that to be later than its last interval's end."""


@dataclass(frozen=True, eq=False)
class UserTable(Reading):
    """Given properties of `count` users."""

    columns: Mapping[str, np.ndarray]
    """Any of x_m and y_m (both or neither), cpu_hz, tx_power_dbm, intensity and variability."""
    count: int
    names: tuple[str, ...] = ()
    """The names in the `user` column, in natural order, if there is such a column."""
    centre: tuple[float, float] | None = None
    """The latitude and longitude of x = y = 0, if the places were given in degrees."""


@dataclass(frozen=True, eq=False)
class Tracks(Reading):
    """Fixes of position, sorted by track and then by strictly rising time."""

    track: np.ndarray
    """Each fix's index into `names`."""
    names: tuple[str, ...]
    """Names in natural order. Each has at least one fix."""
    times_s: np.ndarray
    """Seconds since the earliest fix of any track."""
    x_m: np.ndarray
    y_m: np.ndarray
    altitude_m: np.ndarray | None = None
    centre: tuple[float, float] | None = None
    """The latitude and longitude of x = y = 0, if the places were given in degrees."""

    def fixes(self, track: int) -> slice:
        return slice(*np.searchsorted(self.track, [track, track + 1]))
