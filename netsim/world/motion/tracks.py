"""Users and platforms that follow measured tracks."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.randomness import stream
from netsim.traces.notes import reported
from netsim.traces.records import Tracks
from netsim.traces.settings import TraceFile
from netsim.world.steps import starts_s

_log = logging.getLogger(__name__)

_OFTEN_ABSENT = 0.1

Centre = tuple[float, float] | None


def stated_centre(files: dict[str, TraceFile | None]) -> Centre:
    """The one centre that files state, by their keys. All places must be on one map."""
    stated = {key: file.centre for key, file in files.items() if file and file.centre}
    if len(set(stated.values())) > 1:
        raise InputError(
            f"{' and '.join(stated)} state different centres; state one, which serves all files"
        )
    return next(iter(stated.values()), None)


def read(file: TraceFile | None, centre: Centre, *, heights: bool) -> tuple[Tracks | None, Centre]:
    """A file's tracks about the centre, and the centre for the next file."""
    if file is None:
        return None, centre
    from netsim.traces.tracks import read_ground_tracks, read_tracks

    tracks = reported(file.about(centre), read_tracks if heights else read_ground_tracks)
    return tracks, centre or tracks.centre


def tell_of_playback(section: str, tracks: Tracks, used: int, start_s: float) -> None:
    """Say where the motion will be one that the file does not hold."""
    length_s = float(tracks.times_s.max())
    if start_s and start_s >= length_s:
        raise InputError(
            f"{section}.trace_start_s = {start_s:g} is past the last fix of {section}.trace, which "
            f"comes {length_s:g} s after the first"
        )
    _log.info(
        "%s.trace ends at %g simulated s, counting the warm-up; from then it plays backwards",
        *(section, length_s - start_s),
    )
    spans_s = [np.ptp(tracks.times_s[tracks.fixes(track)]) for track in range(used)]
    if (absent := 1 - np.mean(spans_s) / max(length_s, 1e-3)) >= _OFTEN_ABSENT:
        _log.warning(
            "%s.trace: for %.0f%% of the file's time a track has not begun or has ended, on "
            "average. Who follows it then stands at its first or last fix, and still takes part",
            *(section, 100 * absent),
        )


@dataclass(frozen=True)
class Playback:
    """Tracks played to the file's end and back again, so that nobody jumps.

    A mover goes straight between fixes, and stands at its track's first fix until that track
    begins, and at its last once it has ended.
    """

    tracks: Tracks
    track: np.ndarray
    """The track of each mover."""
    offset_s: np.ndarray

    def at(self, times_s: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Columns of the fixes, as (times, movers)."""
        tracks = self.tracks
        length_s = max(float(tracks.times_s.max()), 1e-3)
        played_s = length_s - np.abs((times_s[:, None] + self.offset_s) % (2 * length_s) - length_s)
        first, end = np.searchsorted(tracks.track, [self.track, self.track + 1])
        played_s = played_s.clip(tracks.times_s[first], tracks.times_s[end - 1])
        # Each track has a stretch of one long axis, so that one search serves them all.
        axis_s = tracks.track * (2 * length_s) + tracks.times_s
        return [np.interp(self.track * (2 * length_s) + played_s, axis_s, c) for c in columns]


class Tracked:
    """The tracks go to the users in order. Each further copy of one starts at a random point."""

    start = None

    def __init__(self, tracks: Tracks, users: int, start_s: float, seed: int) -> None:
        traced, length_s = len(tracks.names), tracks.times_s.max()
        if traced > users:
            _log.warning("mobility.trace has %d tracks; the first %d are used", traced, users)
        elif traced < users:
            _log.info(
                "mobility.trace has tracks for %d of the %d users; each other one joins a track "
                "at a random point, going forwards or backwards",
                *(traced, users),
            )
        tell_of_playback("mobility", tracks, min(traced, users), start_s)
        offset_s = start_s + stream(seed, "track offsets").random(users) * 2 * length_s
        offset_s[:traced] = start_s
        self._playback = Playback(tracks, np.arange(users) % traced, offset_s)
        self._places = tracks.x_m + 1j * tracks.y_m
        self.visited = self._places[tracks.track < users]

    def places(self, period: int, carry: Any) -> tuple[np.ndarray, Any]:
        return self._playback.at(starts_s(period, 1), self._places)[0], None
