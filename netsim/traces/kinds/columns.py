"""Accounting for a table's columns: choosing some, and asking about others that may matter."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from netsim.traces.log import quoted
from netsim.traces.settings import option
from netsim.traces.tables.numbers import read_numbers, roughly
from netsim.traces.tables.table import Column, Role, Rows, Table
from netsim.traces.tables.times import TIMES, looks_like_stamps
from netsim.traces.tables.units import TIME, UNCLEAR

DURATIONS = Role(
    "duration",
    ("duration dur td flowduration bidirectionalduration elapsedsincelast",),
    TIME,
    "duration_column",
)
UP, DOWN = "ul up uplink upload upstream", "dl down downlink download downstream"
ON = "on online up available ready active connected awake true yes y 1 1.0"
OFF = "off offline down unavailable inactive disconnected asleep sleep false no n 0 0.0"
#: What a column may tell about its rows, the names that show it, and the cells that show it.
_TELLING = {
    "direction": ("direction dir way", f"{UP} {DOWN} in out inbound outbound tx rx u d"),
    "event type": (
        "event eventtype action",
        "+ - s r d send sent recv receive received enqueue dequeue forward drop dropped lost ok",
    ),
    "state": ("state status", " ".join(w for w in f"{ON} {OFF} idle".split() if w.isalpha())),
    "flag": ("", "0 1"),
    "day": ("day weekday dayofweek", "mon tue wed thu fri sat sun"),
    "duration": (DURATIONS.names[0], ""),
    "number of packets": ("count", ""),
}


def read_rows(
    table: Table, used: Sequence[Column | None], meanings: Sequence[str], look: bool = False
) -> Rows:
    """Read the `used` columns, unless another tells rows apart by one of the `meanings`.

    With `look`, the other columns are read too.
    """
    unused = table.unused(used)
    telling = {c: found for c in unused for found in meanings if tells(table, c, found)}
    rows = table.read(used, unused if look else list(telling))
    for column, meaning in telling.items():
        if len(values := rows.values(column)) > 1:
            fix = f"{option('where')} to {quoted(f'{column.name or column.index + 1}={values[0]}')}"
            if meaning in ("duration", "number of packets"):
                fix = f"{option('packets_column')} and {option('duration_column')} for flows"
            raise question(rows, column, meaning, fix)
    return rows


def tells(table: Table, column: Column, meaning: str) -> bool:
    names, words = (set(part.split()) for part in _TELLING[meaning])
    cells = {cell.lower() for cell in table.layout.sample_of(column.index)}
    return TIME.split(column.name)[0] in names or (bool(cells - {"-"}) and cells <= words)


def question(rows: Rows, column: Column, meaning: str, fix: str) -> Exception:
    return rows.log.error(
        f"{column} seems to give each row's {meaning} "
        f"({', '.join(map(quoted, rows.values(column)[:4]))}), which would change the reading. "
        f"Set {fix}, or name the column in {option('ignore_columns')}"
    )


def refuse_mixed_series(rows: Rows, used: Sequence[Column | None], times_s: np.ndarray) -> None:
    """Ask about an unused column, whatever its name, whose values each have their own series."""
    times_s = times_s[rows.good]
    falls = np.diff(times_s) <= 0
    for column in rows.table.unused(used):
        text = rows.text(column).filter(rows.good)
        series = pc.index_in(text, text.unique()).to_numpy()
        changes, order = np.diff(series) != 0, np.argsort(series, kind="stable")
        rising = np.all((np.diff(times_s[order]) > 0) | (np.diff(series[order]) != 0))
        if changes.any() and rising and series.max() + 1 <= len(series) / 2:
            in_turn = changes.mean() > 0.6 and not rows.table.layout.holds_values(column.index)
            if in_turn or falls.mean() > 0.4 or np.array_equal(falls, changes):
                raise question(rows, column, "user", f"{option('source_column')} to it")


def read_durations(rows: Rows, column: Column, default: str | None) -> np.ndarray:
    unit = find_unit(rows.table, column, DURATIONS, "duration_unit", default)
    durations_s = TIME.convert(read_numbers(rows, column, nothing="-"), unit)
    rows.leave_out((durations_s < 0) | (durations_s > 1e9), column, "an impossible duration")
    return durations_s


def find_series(table: Table, role: Role) -> tuple[Column, Column]:
    """The columns of the time and of `role`. Without a header, only one choice may make sense."""
    time, value = table.find(TIMES), table.find(role)
    unnamed = [] if table.has_header else table.columns
    free = [c for c in unnamed if c not in (time, value) and table.layout.holds_values(c.index)]
    time = time or _unnamed_time(table, free)
    if time is None:
        raise table.ask(TIMES)
    free = [column for column in free if column != time]
    if value is None and (len(free) != 1 or len(unnamed) > 8):  # Prose may hold two numbers.
        raise table.ask(role, among=free)
    return time, value or free[0]


def find_unit(table: Table, column: Column, role: Role, key: str, default: str | None) -> str:
    """The unit that the option `key` or else the header gives to a column."""
    stated = getattr(table.file, key) or role.units.split(column.name)[1]
    unit = stated or default
    if unit is None or unit == UNCLEAR:
        raise table.log.error(
            f"the unit of the {role.meaning} in {column} is {'unclear' if unit else 'not given'}. "
            f"Set {option(key)} to one of: {', '.join(role.units.sizes)}"
        )
    how = "in" if stated else "taken as"
    table.log.notes.append(f"{role.meaning}s from {column}, {how} {unit}")
    return unit


def _unnamed_time(table: Table, free: list[Column]) -> Column | None:
    cells = {column: table.layout.sample_of(column.index) for column in free}
    stamps = [column for column in free if looks_like_stamps(cells[column])]
    if len(stamps) == 1:
        return stamps[0]
    if len(free) == 1:
        return free[0]
    if len(free) == 2:  # The time comes first, unless only the second column rises.
        first, second = (_rises(cells[column]) for column in free)
        return None if second and not first else free[0]
    fractional = [c for c in free if any("." in cell or "," in cell for cell in cells[c])]
    return fractional[0] if len(fractional) == 1 and _rises(cells[fractional[0]]) else None


def _rises(cells: list[str]) -> bool:
    """Whether nine in ten of a column's changes are upwards."""
    steps = np.diff(roughly(cells))
    return bool(np.sum(steps > 0) > 0.9 * np.count_nonzero(steps))
