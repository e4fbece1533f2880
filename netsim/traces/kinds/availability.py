"""Availability traces: the intervals in which each user is ready to train."""

import numpy as np

from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import AvailabilityTrace
from netsim.traces.settings import TraceFile
from netsim.traces.tables.files import survey
from netsim.traces.tables.names import USERS, read_names
from netsim.traces.tables.table import Column, Role, Table
from netsim.traces.tables.times import read_times, time_columns
from netsim.traces.tables.units import TIME

_STARTS = Role(
    "start",
    ("start starttime timestart starttimestamp tstart begin from availablefrom", "on online"),
    TIME,
    "start_column",
)
_ENDS = Role(
    "end",
    ("end endtime timeend endtimestamp tend stop finish to until availableuntil", "off offline"),
    TIME,
    "end_column",
)
_ROLES = (USERS, _STARTS, _ENDS)


def read_availability(file: TraceFile) -> AvailabilityTrace:
    """Read a table of `user, start_s, end_s`."""
    log = Log(file.path)
    table = Table(file, survey(log), _ROLES, log)
    who, start, end = _find_columns(table)
    rows = table.read({who, *time_columns(table, start), *time_columns(table, end)})
    log.notes.append(f"users from {who}")
    times = read_times(rows, [start, end])
    start_s, end_s = times.columns_s
    rows.leave_out(rows.is_empty(who), who, "no user")
    rows.leave_out(end_s < start_s, end, "an end before the start")
    if not times.absolute:
        rows.leave_out(start_s < 0, start, "a negative time")
    user, names = read_names(rows, rows.text(who))
    good = rows.settle()

    origin_s = start_s[good].min() if times.absolute else 0.0
    lasting = good & (end_s > start_s)
    if not lasting.any():
        raise log.error("every interval is empty, so no user is ever ready")
    user, start_s, end_s = _merged(user[lasting], start_s[lasting], end_s[lasting])
    log.notes.append(
        f"{counted(good.sum(), 'row')}, {counted(len(names), 'user')}, "
        f"{seconds(np.sum(end_s - start_s))} ready in all; "
        f"{counted(good.sum() - lasting.sum(), 'empty interval')}, "
        f"{lasting.sum() - len(user):,} merged with another"
    )
    return AvailabilityTrace(user, names, start_s - origin_s, end_s - origin_s, **log.remarks())


def _find_columns(table: Table) -> list[Column]:
    """Without a header or a choice by the user, three columns are user, start and end."""
    found = [table.find(role) for role in _ROLES]
    if not table.has_header and len(table.columns) == len(_ROLES):
        free = (column for column in table.columns if column not in found)
        found = [column or next(free) for column in found]
    columns = []
    for role, column in zip(_ROLES, found, strict=True):
        if column is None:
            raise table.ask(role)
        if column in columns:
            raise table.ask(role, f"{column} cannot serve twice")
        columns.append(column)
    return columns


def _merged(
    user: np.ndarray, start_s: np.ndarray, end_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The union of each user's intervals.

    With a user's starts and ends sorted separately, there is a gap exactly where a start comes
    after the end before it.
    """
    by_start, by_end = np.lexsort((start_s, user)), np.lexsort((end_s, user))
    user, start_s, end_s = user[by_start], start_s[by_start], end_s[by_end]
    gap = (user[1:] != user[:-1]) | (start_s[1:] > end_s[:-1])
    opens, closes = np.append(True, gap), np.append(gap, True)
    return user[opens], start_s[opens], end_s[closes]
