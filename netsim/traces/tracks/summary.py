"""What tracks hold, as a small table."""

import numpy as np

from netsim.traces.records import Tracks


def summarise_tracks(tracks: Tracks) -> dict[str, np.ndarray]:
    """A row for each track. Distances are along the ground."""
    rows = [_row(tracks, tracks.fixes(track)) for track in range(len(tracks.names))]
    columns = {key: np.round([row[key] for row in rows], 3) for key in rows[0]}
    return {"track": np.array(tracks.names, dtype=object), **columns}


def _row(tracks: Tracks, own: slice) -> dict[str, float]:
    times_s, places_m = tracks.times_s[own], tracks.x_m[own] + 1j * tracks.y_m[own]
    steps_s, steps_m = np.diff(times_s), np.abs(np.diff(places_m))
    row = {
        "fixes": len(times_s),
        "start_s": times_s[0],
        "duration_s": times_s[-1] - times_s[0],
        "path_m": steps_m.sum(),
        "displacement_m": abs(places_m[-1] - places_m[0]),
        "longest_gap_s": steps_s.max(initial=0),
        "top_speed_m_s": (steps_m / steps_s).max(initial=0),
    }
    if tracks.altitude_m is not None:
        row |= {"lowest_m": tracks.altitude_m[own].min(), "highest_m": tracks.altitude_m[own].max()}
    return row
