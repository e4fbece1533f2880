"""Tracks of users and platforms: GPX, SUMO's FCD, ns-2 movements and tables of fixes."""

import numpy as np

from netsim.traces.kinds import forms
from netsim.traces.kinds.places import to_metres
from netsim.traces.log import Log, counted, quoted, seconds
from netsim.traces.records import Tracks
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.names import in_natural_order
from netsim.traces.tracks.fixes import Fixes
from netsim.traces.tracks.ns2 import from_movements
from netsim.traces.tracks.rows import from_table
from netsim.traces.tracks.xml import from_fcd, from_gpx

#: Faster than an airliner: a wrong fix or unit, or two movers taken for one.
_TOP_SPEED_M_S = 400
_READERS = {forms.GPX: from_gpx, forms.FCD: from_fcd, forms.NS2_MOVEMENTS: from_movements}


def read_tracks(file: TraceFile) -> Tracks:
    """Read tracks with their altitudes, if the file has any."""
    return _read(file, heights=True)


def read_ground_tracks(file: TraceFile) -> Tracks:
    """Read tracks and pass over their altitudes, whose unit then does not matter."""
    return _read(file, heights=False)


def _read(file: TraceFile, heights: bool) -> Tracks:
    log = Log(file, "a table of fixes")
    text = forms.recognise(log, "tracks")
    fixes = _READERS[log.form](text) if log.form in _READERS else from_table(text, heights)
    heights = heights and bool(np.nan_to_num(fixes.altitude_m).any())
    sound = np.flatnonzero(_are_sound(fixes, heights, log))
    track, names = in_natural_order([fixes.names[row] for row in sound])
    order = np.lexsort((fixes.times_s[sound], track))
    track, rows = track[order], sound[order]
    new = np.append(True, (np.diff(track) != 0) | (np.diff(fixes.times_s[rows]) != 0))
    _leave_out(~new, "the time of another fix of its track", log)
    track, rows = track[new], rows[new]

    x_m, y_m, centre = fixes.x[rows], fixes.y[rows], None
    if fixes.degrees:
        x_m, y_m, centre = to_metres(y_m, x_m, log)
    times_s = fixes.times_s[rows] - fixes.times_s[rows].min()
    same = np.diff(track) == 0
    speeds = np.hypot(np.diff(x_m), np.diff(y_m))[same] / np.diff(times_s)[same]
    if speeds.max(initial=0) > _TOP_SPEED_M_S:
        row = np.flatnonzero(same)[speeds.argmax()]
        log.warnings.append(
            f"{quoted(names[track[row]])} moves at {speeds.max():,.0f} m/s after "
            f"{seconds(times_s[row])}. Is a fix or {option('time_unit')} wrong, or does "
            f"{option('source_column')} tell several tracks apart?"
        )
    contents = (
        f"{counted(len(names), 'track')}, {seconds(times_s.max())}; straight lines join the "
        f"fixes, over gaps of up to {seconds(np.diff(times_s)[same].max(initial=0))}"
    )
    altitude_m = fixes.altitude_m[rows] if heights else None
    return Tracks(track, names, times_s, x_m, y_m, altitude_m, centre, **log.remarks(contents))


def _are_sound(fixes: Fixes, heights: bool, log: Log) -> np.ndarray:
    x, y = fixes.x, fixes.y
    on_earth = (abs(y) <= 90) & (x >= -180) & (x <= 360) if fixes.degrees else np.hypot(x, y) < 3e7
    faults = {
        "no time": ~np.isfinite(fixes.times_s),
        "no place on Earth": ~on_earth,
        "latitude and longitude 0, which stand for no fix": fixes.degrees & (x == 0) & (y == 0),
        "no altitude": heights & ~np.isfinite(fixes.altitude_m),
    }
    sound = np.ones(len(x), bool)
    for cause, bad in faults.items():
        _leave_out(bad & sound, cause, log)
        sound &= ~bad
    if not sound.any() or np.sum(~on_earth) > sound.sum():
        raise log.error("; ".join([f"too few fixes can be read from {log.form}", *log.warnings]))
    return sound


def _leave_out(bad: np.ndarray, cause: str, log: Log) -> None:
    log.unreadable(int(bad.sum()), cause)
    log.used -= int(bad.sum())
