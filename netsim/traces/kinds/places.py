"""Places in degrees, as metres on the simulation's round Earth."""

from collections.abc import Sequence

import numpy as np

from netsim.radio.geometry import EARTH_RADIUS_M
from netsim.traces.log import Log
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.units import DEGREES, LENGTH

X = Role("x position", ("x posx xpos positionx xposition east",), LENGTH, bounds=(-2e7, 2e7))
Y = Role("y position", ("y posy ypos positiony yposition north",), LENGTH, bounds=(-2e7, 2e7))
LATITUDE = Role("latitude", ("latitude lat gpslat gpslatitude",), DEGREES, bounds=(-90, 90))
_LONGITUDES = "longitude lon lng long gpslon gpslng gpslongitude"
LONGITUDE = Role("longitude", (_LONGITUDES,), DEGREES, bounds=(-180, 360))
SPHERE = f"+R={EARTH_RADIUS_M}"


def find_hemispheres(table: Table) -> list[Column]:
    """The columns of N or S and of E or W, which GPS loggers write in place of signs."""
    found = [
        next((c for c in table.unused([]) if c.words and c.words <= set(words.split())), None)
        for words in ("n s north south", "e w east west")
    ]
    return list(filter(None, found)) if all(found) else []


def signed(rows: Rows, degrees: np.ndarray, hemisphere: Column) -> np.ndarray:
    rows.log.notes.append(f"signs from {hemisphere}")
    return np.where(rows.holds(hemisphere, ["s", "south", "w", "west"]), -abs(degrees), degrees)


def local_axes(origin: Sequence[float], places: np.ndarray, earth: str = SPHERE) -> np.ndarray:
    """East, north and up from `origin`. It and `places` are latitude, longitude and height."""
    from pyproj import Transformer  # Only files in degrees need it.

    at = "+lat_0={} +lon_0={} +h_0={}".format(*origin)
    steps = f"+proj=pipeline +step +proj=cart {earth} +step +proj=topocentric {earth} {at}"
    return np.array(Transformer.from_pipeline(steps).transform(*places[[1, 0, 2]].tolist()))


def to_metres(
    latitude: np.ndarray, longitude: np.ndarray, log: Log
) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """East and north, true to the ground distance and bearing from the centre; and that centre."""
    unwrapped = (longitude - longitude[0] + 180) % 360 - 180 + longitude[0]
    middle = [round(float(axis.min() + axis.max()) / 2, 6) for axis in (latitude, unwrapped)]
    centre = log.file.centre or (middle[0], round((middle[1] + 180) % 360 - 180, 6))
    log.notes.append(f"metres east and north of latitude {centre[0]}, longitude {centre[1]}")
    east, north, up = local_axes((*centre, 0), np.array([latitude, longitude, 0 * latitude]))
    angle = np.arctan2(np.hypot(east, north), EARTH_RADIUS_M + up)
    if (far_m := angle.max() * EARTH_RADIUS_M) > 1e6:
        log.warnings.append(f"a place is {far_m / 1e3:,.0f} km from the centre: is it wrong?")
    elif np.any((latitude == 0) & (longitude == 0)) and far_m > 2e5:
        log.warnings.append("a place has latitude and longitude 0, which may stand for no fix")
    x_m, y_m = np.round([east, north] / np.sinc(angle / np.pi), 6) + 0.0
    return x_m, y_m, centre
