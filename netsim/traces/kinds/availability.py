"""Availability traces: the intervals in which each user is ready to train."""

import numpy as np

from netsim.traces.kinds.columns import OFF, ON, question, read_rows
from netsim.traces.kinds.forms import recognise
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import AvailabilityTrace
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.files import survey
from netsim.traces.tables.names import USERS, read_names
from netsim.traces.tables.table import Column, Role, Rows, Table
from netsim.traces.tables.times import ENDS, STARTS, read_times, time_columns
from netsim.traces.tables.units import TIME

_ROLES = (USERS, STARTS, ENDS)
_STATES = Role("state", ("state status available availability online isonline active ready",))
_DAY_S = 86400.0


def read_availability(file: TraceFile) -> AvailabilityTrace:
    """Read a table of `user, start_s, end_s`, and perhaps a state."""
    log = Log(file, "a table of intervals")
    table = Table(recognise(survey(log), "availability", log), _ROLES)
    who, start, end = _find_columns(table)
    starts, ends = time_columns(table, start), time_columns(table, end)
    used = list(dict.fromkeys([who, *starts, *ends]))
    state = next((c for c in table.unused(used) if _is_state(table, c)), None)
    rows = read_rows(table, [*used, state], ["state", "event type", "flag", "day"])
    log.notes.append(f"users from {who}")
    times = read_times(rows, [start, end])
    start_s, end_s = times.columns_s

    clock = ":" in "".join(table.layout.sample_of(end.index))[:3] and ends[1:] == starts[1:]
    hours = (file.time_unit or TIME.split(end.name)[1]) == "h" and not np.any(start_s > _DAY_S)
    overnight = (end_s < start_s) & rows.good & (clock or hours)
    end_s = end_s + _DAY_S * overnight
    rows.leave_out(rows.is_empty(who), who, "no user")
    rows.leave_out(end_s < start_s, end, "an end before the start")
    if not times.absolute:
        rows.leave_out(start_s < 0, start, "a negative time")
    user, names = read_names(rows, rows.text(who))
    ready = _is_ready(rows, state) if state else True
    good = rows.settle()

    origin_s = start_s[good].min() if times.absolute else 0.0
    period_s = float(end_s[good].max() - origin_s) if state else None
    lasting = good & ready & (end_s > start_s)
    if not lasting.any():
        raise log.error("every interval is empty or offline, so no user is ever ready")
    user, start_s, end_s = user[lasting], start_s[lasting] - origin_s, end_s[lasting] - origin_s
    if overnight.any():
        log.notes.append(f"{counted(overnight.sum(), 'interval')} past midnight")
        if not starts[1:]:  # Without dates, every day is the same.
            period_s, late = _DAY_S, end_s > _DAY_S
            user, start_s = np.append(user, user[late]), np.append(start_s, 0 * start_s[late])
            end_s = np.append(np.minimum(end_s, _DAY_S), end_s[late] - _DAY_S)
    merged, start_s, end_s = _merged(user, start_s, end_s)
    contents = (
        f"{counted(len(names), 'user')}, {seconds(np.sum(end_s - start_s))} ready in all; "
        f"{counted(good.sum() - lasting.sum(), 'interval')} empty or offline, "
        f"{len(user) - len(merged):,} merged with another"
    )
    return AvailabilityTrace(merged, names, start_s, end_s, period_s, **log.remarks(contents))


def _is_state(table: Table, column: Column) -> bool:
    """What on, yes or 1 means depends on the name, so other columns of them get a question."""
    cells = {cell.lower() for cell in table.layout.sample_of(column.index)}
    named = _STATES.rank(column.name) is not None
    if named and not cells:
        table.log.warnings.append(f"{column} is empty, so every interval counts as ready")
    return bool(cells) and (named or cells <= {"online", "offline"})


def _is_ready(rows: Rows, state: Column) -> np.ndarray:
    rows.leave_out(rows.is_empty(state), state, "no state")
    ready = rows.holds(state, ON.split())
    if np.any(rows.good & ~ready & ~rows.holds(state, OFF.split())):
        fix = f"{option('where')} to the states that are ready, as in '{state.name}=a|b'"
        raise question(rows, state, "state", fix)
    rows.log.notes.append(f"states from {state}")
    return ready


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
