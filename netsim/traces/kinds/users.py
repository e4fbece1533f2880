"""Tables of users: their positions, processors, transmit powers and traffic."""

import re

import numpy as np

from netsim.traces.kinds.forms import recognise
from netsim.traces.kinds.places import LATITUDE, LONGITUDE, X, Y, to_metres
from netsim.traces.log import Log, counted, quoted
from netsim.traces.records import UserTable
from netsim.traces.settings import TraceFile
from netsim.traces.tables.files import survey
from netsim.traces.tables.names import USERS, read_names
from netsim.traces.tables.numbers import decimal_mark, to_floats
from netsim.traces.tables.table import Column, Role, Rows, Table
from netsim.traces.tables.units import FREQUENCY, POWER, SHARE

_ROLES = {
    "x_m": X,
    "y_m": Y,
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "cpu_hz": Role("CPU speed", ("cpu cpufreq cpufrequency cpuspeed cpuclock",), FREQUENCY),
    "tx_power_dbm": Role("transmit power", ("txpower transmitpower ptx", "power tx"), POWER),
    "intensity": Role("intensity", ("intensity trafficintensity",), SHARE),
    "variability": Role("variability", ("variability trafficvariability",)),
}
#: Names that are not understood, but were probably meant for a key.
_NEAR_MISSES = {
    "x_m": r"^(x|pos|position)(\b|_)|(\b|_)lat(itude)?(\b|_)",
    "cpu_hz": r"cpu|hz\b",
    "tx_power_dbm": r"power|dbm\b",
}
_WITHOUT_UNIT = ("intensity", "variability", "latitude", "longitude")
#: Wide enough for any device, and narrow enough to catch GHz in a column of Hz.
_RANGES = {
    "x_m": (-2e7, 2e7),
    "y_m": (-2e7, 2e7),
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "cpu_hz": (1e3, 1e15),
    "tx_power_dbm": (-100, 100),
    "intensity": (0, 1),
    "variability": (0, 1e6),
}


def read_users(file: TraceFile) -> UserTable:
    """Read a row for each user. A bad cell is an error, as a lost row would renumber the rest."""
    log = Log(file, "a table of users")
    table = Table(recognise(survey(log), "users", log), [USERS, *_ROLES.values()])
    found = {key: column for key, role in _ROLES.items() if (column := table.find(role))}
    if "x_m" in found and not file.centre:
        found = {key: found[key] for key in found if key not in ("latitude", "longitude")}
    who = table.find(USERS) if found else None
    used = [*found.values(), who]
    rows = table.read(used)
    rows.refuse_misshapen()
    found = _without_empty_columns(rows, found)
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
    order, names = _order(rows, who) if who else (np.flatnonzero(rows.good), ())
    rows.settle()
    columns = {key: column[order] for key, column in columns.items()}
    centre = None
    if "latitude" in columns:
        x_m, y_m, centre = to_metres(columns.pop("latitude"), columns.pop("longitude"), log)
        columns |= {"x_m": x_m, "y_m": y_m}
    for key, pattern in _NEAR_MISSES.items():
        near = [c.name for c in table.unused(used) if re.search(pattern, c.name.lower())]
        if near and key not in columns:
            wanted = "x_m, or latitude" if key == "x_m" else key
            log.warnings.append(f"{quoted(near[0])} was not used; the column to give is {wanted}")
    contents = f"{counted(len(order), 'user')}, in the order of {who or 'the rows'}"
    return UserTable(columns, len(order), names, centre, **log.remarks(contents))


def _without_empty_columns(rows: Rows, found: dict[str, Column]) -> dict[str, Column]:
    empty = [key for key, column in found.items() if rows.is_empty(column).all()]
    rows.log.warnings += [f"{found[key]} is empty, and was not used" for key in empty]
    return {key: column for key, column in found.items() if key not in empty}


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
            f"{column} has no unit. End its name with one of: {', '.join(units.spellings)}"
        )
    rows.log.notes.append(f"{key} from {column}" + (f", in {unit}" if unit else ""))
    if unit in units.sizes:
        values = units.convert(values, str(unit))
    if unit in ("W", "mW"):
        with np.errstate(divide="ignore", invalid="ignore"):
            values = 10 * np.log10(values)
    elif unit == "dBW":
        values = values + 30

    low, high = _RANGES[key]
    bad = rows.good & ~((values >= low) & (values <= high))
    if bad.any():
        raise rows.log.error(
            f"{column} must give {key} as a number from {low:g} to {high:g}, "
            f"but {rows.where(column, int(np.argmax(bad)))}"
        )
    return values


def _order(rows: Rows, who: Column) -> tuple[np.ndarray, tuple[str, ...]]:
    """The good rows in the natural order of their users, and the users' names."""
    user, names = read_names(rows, rows.text(who))
    good = np.flatnonzero(rows.good)
    order = good[np.argsort(user[good], kind="stable")]
    repeated = np.diff(user[order], prepend=-1) == 0
    bad = order[repeated | rows.is_empty(who)[order]]
    if len(bad):
        raise rows.log.error(
            f"each user needs a name of its own in {who}, but {rows.where(who, int(bad[0]))}"
        )
    return order, names
