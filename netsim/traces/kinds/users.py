"""Tables of users: their positions, processors, transmit powers and traffic."""

import re

import numpy as np

from netsim.traces.kinds.forms import recognise
from netsim.traces.kinds.places import (
    LATITUDE,
    LONGITUDE,
    X,
    Y,
    find_hemispheres,
    signed,
    to_metres,
)
from netsim.traces.log import Log, counted, quoted
from netsim.traces.records import UserTable
from netsim.traces.settings import TraceFile
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.names import USERS, read_names
from netsim.traces.tables.numbers import decimal_mark, to_floats
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.units import FREQUENCY, POWER, SHARE

_CPU = "cpu cpufreq cpufrequency cpuspeed cpuclock"
_POWER = ("txpower transmitpower ptx", "power tx")
#: Bounds are wide enough for any device, and narrow enough to catch GHz in a column of Hz.
_ROLES = {
    "x_m": X,
    "y_m": Y,
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "cpu_hz": Role("CPU speed", (_CPU,), FREQUENCY, bounds=(1e3, 1e15)),
    "tx_power_dbm": Role("transmit power", _POWER, POWER, bounds=(-100, 100)),
    "intensity": Role("intensity", ("intensity trafficintensity",), SHARE, bounds=(0, 1)),
    "variability": Role("variability", ("variability trafficvariability",), bounds=(0, 1e6)),
}
#: Names that are not understood, but were probably meant for a key.
_NEAR_MISSES = {
    "x_m": r"^(x|pos|position)(\b|_)|(\b|_)(lat|long?)(itude)?(\b|_)",
    "cpu_hz": r"cpu|hz\b",
    "tx_power_dbm": r"power|dbm\b",
}
_WITHOUT_UNIT = ("intensity", "variability", "latitude", "longitude")


def read_users(file: TraceFile) -> UserTable:
    """Read a row for each user. A bad cell is an error, as a lost row would renumber the rest."""
    log = Log(file, "a table of users")
    table = Table(recognise(log, "users"), [USERS, *_ROLES.values()])
    found = {key: column for key, role in _ROLES.items() if (column := table.find(role))}
    others = {key: found[key] for key in found if key not in ("latitude", "longitude")}
    if ("x_m" in found and not file.centre) or len(found) - 1 == len(others) > 0:
        found = others
    who = table.find(USERS) if found else None
    hemispheres = find_hemispheres(table) if "latitude" in found else []
    rows = table.read([*found.values(), who, *hemispheres])
    if misshapen := rows.odd["misshapen"]:
        raise log.error(f"line {misshapen[0]} has {rows.misshape}")
    for key in [key for key in found if rows.is_empty(found[key]).all()]:
        log.warnings.append(f"{found.pop(key)} is empty, and was not used")
    if not found:
        raise log.error(f"the table needs a header and values for any of: {', '.join(_ROLES)}")
    for one, other in [("x_m", "y_m"), ("latitude", "longitude")]:
        if (one in found) != (other in found):
            raise log.error(f"a position needs both {one} and {other}, but the table has only one")

    peers = list(found.values())
    values = {
        key: to_floats(rows.text(column), decimal_mark(rows, column, peers))
        for key, column in found.items()
    }
    _leave_out_footers(rows, who or peers[0], list(values.values()))
    columns = {key: _converted(rows, key, found[key], values[key]) for key in found}
    for key, hemisphere in zip(("latitude", "longitude"), hemispheres, strict=False):
        if key in columns:
            columns[key] = signed(rows, columns[key], hemisphere)
    order, names = _order(rows, who) if who else (np.flatnonzero(rows.good), ())
    rows.settle()
    columns = {key: column[order] for key, column in columns.items()}
    centre = None
    if "latitude" in columns:
        x_m, y_m, centre = to_metres(columns.pop("latitude"), columns.pop("longitude"), log)
        columns |= {"x_m": x_m, "y_m": y_m}
    for key, pattern in _NEAR_MISSES.items():
        near = [c.name for c in rows.unused if re.search(pattern, c.name.lower())]
        if near and key not in columns:
            wanted = "x_m, or latitude" if key == "x_m" else key
            log.warnings.append(f"{quoted(near[0])} was not used; the column to give is {wanted}")
    contents = f"{counted(len(order), 'user')}, in the order of {who or 'the rows'}"
    return UserTable(columns, len(order), names, centre, **log.remarks(contents))


def _leave_out_footers(rows: Rows, label: Column, values: list[np.ndarray]) -> None:
    """A footer has no numbers, and stands below the last user."""
    numberless = np.isnan(values).all(axis=0) & ~rows.matches(label, r"^\d+$")
    footer = np.logical_and.accumulate((numberless | ~rows.good)[::-1])[::-1]
    rows.leave_out(footer, label, "no user's values")


def _converted(rows: Rows, key: str, column: Column, values: np.ndarray) -> np.ndarray:
    """A column in the unit of `key`, with every value checked."""
    units = _ROLES[key].units
    unit = units.split(column.name)[1]
    if unit is None and key not in _WITHOUT_UNIT:
        raise rows.log.error(
            f"{column} has no unit. End its name with one of: {', '.join(units.sizes)}"
        )
    rows.log.notes.append(f"{key} from {column}" + (f", in {unit}" if unit else ""))
    if unit:
        values = units.convert(values, unit)
    if unit in ("W", "mW"):
        with np.errstate(divide="ignore", invalid="ignore"):
            values = 10 * np.log10(values)
    elif unit == "dBW":
        values = values + 30

    low, high = _ROLES[key].bounds
    bad = rows.good & ~((values >= low) & (values <= high))
    if bad.any():
        raise rows.log.error(
            f"{column} must give {key} as a number from {low:g} to {high:g}, "
            f"but {rows.where(column, bad)}"
        )
    return values


def _order(rows: Rows, who: Column) -> tuple[np.ndarray, tuple[str, ...]]:
    """The good rows in the natural order of their users, and the users' names."""
    user, names = read_names(rows, rows.text(who))
    firsts = np.flatnonzero(rows.good)[np.unique(user[rows.good], return_index=True)[1]]
    bad = rows.good & (rows.is_empty(who) | ~np.isin(np.arange(len(user)), firsts))
    if bad.any():
        raise rows.log.error(
            f"each user needs a name of its own in {who}, but {rows.where(who, bad)}"
        )
    return firsts, names
