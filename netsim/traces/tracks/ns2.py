"""ns-2 movement files, played by ns-2's rule. They are Tcl, but are never run."""

import math
import re
from collections import defaultdict

from netsim.traces.log import quoted
from netsim.traces.tables.text import Text
from netsim.traces.tracks.fixes import Fixes

_NUMBER = r"\s+(-?\d+\.?\d*(?:[eE][-+]?\d{1,2})?)"
_NODE = r"\\?\$node_?\((\d+)\)\s+"
_PLACE = re.compile(rf"{_NODE}set\s+([XYZ])_{_NUMBER}")
_MOVE = re.compile(rf'\$ns_?\s+at{_NUMBER}\s+"{_NODE}setdest{_NUMBER * 3}\s*"')

_Fix = tuple[float, float, float]


def from_movements(text: Text) -> Fixes:
    log = text.log
    log.needs_no_options("centre_latitude_deg", "centre_longitude_deg")
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    moves: dict[str, list[list[float]]] = defaultdict(list)
    for line in text.lines():
        if line.startswith("#") or "$god_" in line:
            log.left_out["comments or routing hints"] += 1
            continue
        if place := _PLACE.fullmatch(line):
            starts[place[1]][place[2]] = float(place[3])
        elif move := _MOVE.fullmatch(line):
            moves[move[2]].append([float(move[group]) for group in (1, 3, 4, 5)])
        else:  # Leaving a command out would change all that follows it.
            raise log.error(
                f"this is {log.form}, but {quoted(line)} is neither a starting place nor a "
                "setdest. Remove such lines, or write the positions as time_s,user,x_m,y_m"
            )
        log.used += 1
    rows = []
    for node in starts | moves:
        start = starts[node]
        if not {"X", "Y"} <= start.keys():
            raise log.error(f"node {node} has no starting place: `set X_` and `set Y_`")
        path = _play((0.0, start["X"], start["Y"]), moves[node])
        rows += [(node, *fix, start.get("Z", 0.0)) for fix in path]
    log.notes.append("metres and seconds; a setdest starts a move, which ends on arrival")
    return Fixes.of(rows, degrees=False)


def _play(start: _Fix, moves: list[list[float]]) -> list[_Fix]:
    """A node goes straight to its target and stops, unless it is redirected on the way."""
    path = [start]
    for time_s, to_x, to_y, speed in sorted(moves, key=lambda move: move[0]):
        end_s, x, y = path[-1]
        if end_s > time_s and path[1:]:
            path.pop()
            begin_s, from_x, from_y = path[-1]
            done = (time_s - begin_s) / (end_s - begin_s)
            x, y = from_x + done * (x - from_x), from_y + done * (y - from_y)
        if time_s > path[-1][0]:
            path.append((time_s, x, y))
        if speed > 0 and (arrival_s := time_s + math.hypot(to_x - x, to_y - y) / speed) > time_s:
            path.append((arrival_s, to_x, to_y))
    return path
