"""Availability traces: the intervals in which each user is ready to train."""

from dataclasses import replace

import numpy as np

from netsim.traces.kinds.columns import question, read_rows, tells
from netsim.traces.kinds.forms import recognise
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import AvailabilityTrace
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.names import MOVERS, USERS, read_names
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.times import ENDS, STARTS, TIMES, date_columns, is_clock, read_times
from netsim.traces.tables.units import TIME

_ROLES = (replace(USERS, names=(*USERS.names, f"{MOVERS} station")), STARTS, ENDS)
_STATES = Role("state", ("state status available availability online isonline active ready",))
_DAYS = Role("day", ("day date weekday dayofweek",))
#: These cells show a column of states, whatever its name.
_DOWN = "offline unavailable down downtime outage"
_ON = "on online up uptime available ready active connected awake true yes y 1 1.0"
_OFF = f"{_DOWN} off inactive disconnected asleep sleep false no n 0 0.0"
_DAY_S = 86400.0


def read_availability(file: TraceFile) -> AvailabilityTrace:
    """Read a table of `user, start_s, end_s`, and perhaps a state."""
    log = Log(file, "a table of intervals")
    table = Table(recognise(log, "availability"), _ROLES)
    who, start, end = _find_columns(table)
    dates = date_columns(table, start, end)
    state = _find_state(table, who, table.unused([who, start, end]))
    chosen = table.filters.pop(state, None) if state else None
    rows = read_rows(table, [who, start, end, *dates, state], ["state", "event type"])
    log.notes.append(f"users from {who}")
    (start_s, end_s), absolute = read_times(rows, [start, end])

    clock = is_clock(end) and len(dates) < 2
    in_a_day = not dates and (clock or not absolute) and not np.any(start_s[rows.good] > _DAY_S)
    for column in filter(_is_day, rows.unused):
        if in_a_day and rows.values(column)[1:]:
            question(rows, column, "day", f"{option('where')} to one day, or give full dates")
    _question_states(rows, who)
    hours = in_a_day and (file.time_unit or TIME.split(end.name)[1]) == "h"
    overnight = (end_s < start_s) & rows.good & (clock or hours)
    end_s = end_s + _DAY_S * overnight
    rows.leave_out(rows.is_empty(who), who, "no user")
    rows.leave_out(end_s < start_s, end, "an end before the start")
    if not absolute:
        rows.leave_out(start_s < 0, start, "a negative time")
    user, names = read_names(rows, rows.text(who))
    origin_s = start_s[rows.good].min(initial=np.inf) if absolute else 0.0
    # Users who are never ready stay, and the time in which nobody is ready still passes.
    period_s = float(end_s[rows.good].max(initial=0) - origin_s) if state else None
    if state and chosen is not None:
        rows.pick(state, chosen)
    ready = _is_ready(rows, state) if state and chosen is None else True
    good = rows.settle()

    lasting = good & ready & (end_s > start_s)
    if not lasting.any():
        raise log.error("every interval is empty or offline, so no user is ever ready")
    user, start_s, end_s = user[lasting], start_s[lasting] - origin_s, end_s[lasting] - origin_s
    if overnight.any():
        log.notes.append(f"{counted(overnight.sum(), 'interval')} past midnight")
        if not dates:  # Without dates, every day is the same.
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


def _find_state(table: Table, who: Column, unused: list[Column]) -> Column | None:
    """What on, yes or 1 means depends on the name, so other columns of them get a question.

    `where` names the ready states, unless it picks whole users, a day or a numbered run.
    """
    for column in table.filters:
        varies = _varies(column, who)
        wordy = not column.holds_values and not _is_day(column)
        if tells(column, "state") == "surely" or (varies and (wordy or tells(column, "state"))):
            return column
    for column in unused:
        named = _STATES.rank(column.name) is not None
        if column.words & {"online", *_DOWN.split()} or (named and column.sample):
            return column
        if named:
            table.log.warnings.append(f"{column} is empty, so every interval counts as ready")
    return None


def _question_states(rows: Rows, who: Column) -> None:
    """An unused column may hold states in words that we do not know, or one state throughout."""
    fix = f"{option('where')} to the states that are ready"
    for column in rows.unused:
        if column.name.lower() in _DOWN.split() and column.words & {*_ON.split()}:
            question(rows, column, "state", fix)
        labels = 1 < len(column.words) <= len(column.sample) / 2 and not column.holds_values
        if labels and _varies(column, who) and not (_is_day(column) or tells(column, "state")):
            question(rows, column, "state", fix, sure=False)


def _varies(column: Column, who: Column) -> bool:
    """Whether it differs among the rows of one user."""
    return len({*zip(who.cells, column.cells, strict=True)}) > len({*who.cells})


def _is_day(column: Column) -> bool:
    return _DAYS.rank(column.name) is not None or bool(column.words & {"mon", "monday"})


def _is_ready(rows: Rows, state: Column) -> np.ndarray:
    """One unknown state throughout tells no rows apart, and counts as ready."""
    rows.leave_out(rows.is_empty(state), state, "no state")
    off = rows.holds(state, _OFF.split())
    if np.any(rows.good & ~off & ~rows.holds(state, _ON.split())):
        fix = f"{option('where')} to the states that are ready, as in '{state.name}=a|b'"
        question(rows, state, "state", fix, sure=len(rows.values(state)) > 1)
    rows.log.notes.append(f"states from {state}")
    return ~off


def _find_columns(table: Table) -> list[Column]:
    """Without a header or a choice by the user, three columns are user, start and end."""
    found = [table.find(role) for role in _ROLES]
    if not table.has_header and len(table.columns) == len(_ROLES):
        free = (column for column in table.columns if column not in found)
        found = [column or next(free) for column in found]
    if not found[2] and table.find(TIMES) and any(tells(c, "state") for c in table.columns):
        raise table.log.error(
            "the rows seem to be changes of state. Write them as intervals user,start,end,state, "
            f"each ending at its user's next row, or set {option('end_column')}"
        )
    return [column or table.need(role) for role, column in zip(_ROLES, found, strict=True)]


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
