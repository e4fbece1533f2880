"""Accounting for a table's columns: choosing some, and asking about others that may matter."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from netsim.traces.log import quoted
from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.numbers import roughly
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.times import TIMES, looks_like_stamps
from netsim.traces.tables.units import TIME

_DURATIONS = "duration dur td flowduration bidirectionalduration elapsedsincelast"
DURATIONS = Role("duration", (_DURATIONS,), TIME, "duration_column", (0, 1e9), nothing="-")
UP, DOWN = "ul up uplink upload upstream", "dl down downlink download downstream"
_WAYS = "in out inbound outbound tx rx u d"
_FLAGS = "0 1 -1 true false yes no y n"
#: A column with more distinct cells holds free text or names, where any word may turn up.
_MOST_LABELS = 12
#: What a column may tell about its rows: names for it, words that show it, and codes that may.
_TELLING = {
    "direction": ("direction dir way isuplink", f"{UP} {DOWN} {_WAYS}", ""),
    "event type": (
        "event eventtype action",
        "+ s r d send sent recv rcv receive received delivered enq enqueue deq dequeue forward "
        "drop dropped lost ok",
        "tx rx join leave",
    ),
    "activity": ("state status", "idle active busy downloading uploading", "d i"),
    "state": (
        "state status available availability online ready blocked busy offline unavailable",
        "on off online offline up down available unavailable ready active inactive connected "
        "disconnected awake asleep sleep idle busy",
        _FLAGS,
    ),
}


def read_rows(
    table: Table, used: Sequence[Column | None], meanings: Sequence[str], look: bool = True
) -> Rows:
    """Read the `used` columns, unless another tells rows apart by one of the `meanings`.

    Without `look`, columns that tell nothing are not read, which is quicker.
    """
    unused = table.unused(used)
    telling = [(column, found) for column in unused for found in meanings if tells(column, found)]
    rows = table.read(used, unused if look else [column for column, _ in telling])
    for column, meaning in telling:
        values = [value for value in rows.values(column) if value != "-"]
        if meaning == "direction" and _shown(values, UP) == {*values}:
            continue
        if values[1:]:
            fix = f"{option('where')} to {quoted(f'{column.name or column.index + 1}={values[0]}')}"
            question(rows, column, meaning, fix, sure=tells(column, meaning) == "surely")
        elif meaning == "direction" and _shown(values, f"{DOWN} rx") and not table.file.rate_column:
            warn_of_downlink(rows, column, "ignore_columns")
    return rows


def tells(column: Column, meaning: str) -> str | None:
    """'surely' if its cells show the meaning; 'perhaps' on its name or a few cells alone."""
    names, words, codes = _TELLING[meaning]
    named, cells = TIME.split(column.name)[0] in names.split(), column.words - {"-"}
    known = _shown(cells, f"{words} {codes}")
    flags = cells <= {*_FLAGS.split()}
    if cells and (_shown(cells, words) == cells or (named and (known or flags))):
        return "surely"
    hinted = len(cells) <= _MOST_LABELS and any(len(cell) > 3 or known == cells for cell in known)
    return "perhaps" if named or hinted else None


def question(rows: Rows, column: Column, meaning: str, fix: str, sure: bool = True) -> None:
    """Refuse a column that would change the reading, or only warn if it may be harmless."""
    values = ", ".join(map(quoted, [*dict.fromkeys(column.sample)][:4]))
    message = (
        f"{column} {'seems to' if sure else 'was not used, but may'} give each row's {meaning} "
        f"({values}), which would change the reading. "
        f"Set {fix}, or name the column in {option('ignore_columns')}"
    )
    if sure:
        raise rows.log.error(message)
    rows.log.warnings.append(message)


def warn_of_downlink(rows: Rows, column: Column, key: str) -> None:
    rows.log.warnings.append(
        f"{column} shows a downlink, which now stands for the uplink; "
        f"name it in {option(key)} to confirm that"
    )


def _shown(cells: Iterable[str], words: str) -> set[str]:
    """The cells that are one of the words or, as tcp_uplink does, hold one."""
    return {cell for cell in cells if {*words.split()} & {*re.split(r"[_-](?=\w\w)", cell.lower())}}


def find_series(table: Table, role: Role) -> tuple[Column, Column]:
    """The columns of the time and of `role`. Without a header, only one choice may make sense."""
    time, value = table.find(TIMES), table.find(role)
    unnamed = [] if table.has_header else table.columns
    free = [c for c in unnamed if c not in (time, value) and c.holds_values]
    time = time or _unnamed_time(free) or table.need(TIMES)
    free = [column for column in free if column != time]
    if value is None and (len(free) != 1 or len(unnamed) > 8):  # Prose may hold two numbers.
        raise table.ask(role, among=free)
    return time, value or free[0]


def _unnamed_time(free: list[Column]) -> Column | None:
    stamps = [column for column in free if looks_like_stamps(column.sample)]
    if len(stamps) == 1:
        return stamps[0]
    if len(free) == 1:
        return free[0]
    if len(free) == 2:  # The time comes first, unless only the second column rises.
        first, second = (_rises(column.sample) for column in free)
        return None if second and not first else free[0]
    fractional = [c for c in free if any("." in cell or "," in cell for cell in c.sample)]
    return fractional[0] if len(fractional) == 1 and _rises(fractional[0].sample) else None


def _rises(cells: list[str]) -> bool:
    """Whether nine in ten of a column's changes are upwards."""
    steps = np.diff(roughly(cells))
    return bool(np.sum(steps > 0) > 0.9 * np.count_nonzero(steps))
