"""Tables with a row for each fix."""

from dataclasses import replace

import numpy as np

from netsim.traces.kinds.columns import read_rows
from netsim.traces.kinds.places import LATITUDE, LONGITUDE, X, Y, find_hemispheres, signed
from netsim.traces.kinds.series import find_users, read_series
from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.names import MOVERS, USERS
from netsim.traces.tables.numbers import decimal_mark, find_unit, read_numbers, to_floats
from netsim.traces.tables.table import Table
from netsim.traces.tables.text import Text
from netsim.traces.tables.times import TIMES, date_columns, read_times
from netsim.traces.tables.units import HEIGHT, LENGTH
from netsim.traces.tracks.fixes import Fixes, unstated_unit

# SUMO's xml2csv puts the element before each name.
_TIMES = replace(TIMES, names=(*TIMES.names, "timesteptime gpstime"))
_X = replace(X, names=(*X.names, "vehiclex"), key="x_column")
_Y = replace(Y, names=(*Y.names, "vehicley"), key="y_column")
_USERS = replace(
    USERS, names=(USERS.names[0], f"{USERS.names[1]} {MOVERS} station", USERS.names[2])
)
_PLACES = Role("place", (), bounds=(-np.inf, np.inf))
_ALTITUDES = Role(
    "altitude",
    (
        "gpsaltitude gpsalt geoaltitude altgeom gnssaltitude",
        "altitude alt altitudemsl altmsl z posz",
        "height ele elevation baroaltitude altbaro",
    ),
    HEIGHT,
    "altitude_column",
)


def from_table(text: Text, heights: bool) -> Fixes:
    table = Table(text, [_TIMES, _X, _Y, LATITUDE, LONGITUDE])
    log = table.log
    time, who = table.need(_TIMES), find_users(table, _USERS)
    x, y, unit = _find_places(table)
    z = table.find(_ALTITUDES) if heights else None
    hemispheres = find_hemispheres(table)[::-1] if unit == "deg" else []
    rows = read_rows(table, [time, *date_columns(table, time), x, y, z, who, *hemispheres], [])
    (times_s,), _ = read_times(rows, [time], peers=[x, y])
    places = [read_numbers(rows, column, _PLACES, peers=[x, y]) for column in (x, y)]
    if hemispheres:
        places = [signed(rows, *pair) for pair in zip(places, hemispheres, strict=True)]
    units = [unit or LENGTH.split(column.name)[1] for column in (x, y)]
    stated = next(filter(None, units), None)
    default = stated or unstated_unit(places[0][rows.good], places[1][rows.good], log)
    log.notes.append(f"places from {x} and {y}, {'in' if stated else 'taken as'} {default}")
    if unit != "deg":
        places = [LENGTH.convert(p, own or default) for p, own in zip(places, units, strict=True)]

    altitude_m = np.full(len(times_s), np.nan)
    if z and np.nan_to_num(values := to_floats(rows.text(z), decimal_mark(rows, z, [x, y]))).any():
        altitude_m = HEIGHT.convert(values, find_unit(rows, z, _ALTITUDES, None))
    users = read_series(rows, who, times_s)
    order = np.concatenate(list(users.values()))
    names = [name for name, own in users.items() for _ in own]
    x_values, y_values = (place[order] for place in places)
    return Fixes(names, times_s[order], x_values, y_values, altitude_m[order], unit == "deg")


def _find_places(table: Table) -> tuple[Column, Column, str | None]:
    """The columns of east and north, and their unit if an option or their meaning gives it."""
    file = table.file
    longitude, latitude = table.find(LONGITUDE), table.find(LATITUDE)
    metric = (x := table.find(_X)) and LENGTH.split(x.name)[1] and not file.centre
    if not (longitude and latitude) or metric or file.x_column or file.y_column:
        x, y = table.need(_X), table.need(_Y)
        if (x, y) != (longitude, latitude):
            if {x, y} & {longitude, latitude}:
                raise table.log.error(f"{option('x_column')} is the longitude, and y the latitude")
            return x, y, file.position_unit
    assert longitude and latitude
    return longitude, latitude, "deg"
