"""Choosing the two columns of a table that gives a size or a rate over time."""

import numpy as np

from netsim.traces.settings import option
from netsim.traces.tables.numbers import roughly
from netsim.traces.tables.table import Column, Role, Table
from netsim.traces.tables.times import TIMES, looks_like_stamps
from netsim.traces.tables.units import UNCLEAR


def find_series(table: Table, role: Role) -> tuple[Column, Column]:
    """The columns of the time and of `role`. Without a header, only one choice may make sense."""
    time, value = table.find(TIMES), table.find(role)
    unnamed = [] if table.has_header else table.columns
    free = [c for c in unnamed if c not in (time, value) and table.layout.holds_values(c.index)]
    time = time or _unnamed_time(table, free)
    if time is None:
        raise table.ask(TIMES)
    free = [column for column in free if column != time]
    if value is None and len(free) != 1:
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
