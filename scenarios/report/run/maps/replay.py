"""What the page's map needs to play a run back. templates/replay.html draws it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from netsim.records import Outcome
from scenarios.report import style
from scenarios.report.page import Playback
from scenarios.report.run.maps.sky import sky_of
from scenarios.report.run.reading import spread, thinning_note
from scenarios.report.words import CAUSE_NAMES
from scenarios.results.run import StoredRun

#: With these limits the data stays under about 2 MB.
MAX_USERS, MAX_TASKS, MAX_PLACES, MAX_ROUNDS, MAX_OUTLINE_POINTS = (
    1000,
    20_000,
    60_000,
    2000,
    20_000,
)
_PLATFORM_POSES = 3000
#: Places are whole numbers, in this part of the map's width.
_GRAIN = 1 / 4000
_PHASES = {"download": "downloading", "compute": "computing", "upload": "uploading"}


def replay(run: StoredRun) -> Playback | None:
    """None for moving users whose positions were not exported."""
    scenario, rounds = run.scenario, run.rounds
    if scenario.mobility.moves and not (run.has("positions") and len(run.positions)):
        return None
    start_s, end_s = rounds.start_s[0], rounds.end_s.iloc[-1]
    users, tasks, shown_end_s = _sampled(run)
    times_s, places = _places(run, users, start_s, shown_end_s)
    sky = sky_of(run)
    moments = _PLATFORM_POSES // scenario.platforms.count if scenario.platforms.moves else 1
    sky_times_s = np.linspace(
        start_s, shown_end_s, min(max(moments, 1), 2 + int(shown_end_s - start_s))
    )
    flown = sky.places(sky_times_s) if sky else np.zeros((sky_times_s.size, 0), complex)

    seen = np.append(places, flown)
    low, high = (complex(f(seen.real), f(seen.imag)) for f in (np.min, np.max))
    width_m = 1.12 * max((high - low).real, (high - low).imag, 10.0)
    grain_m, middle = width_m * _GRAIN, (low + high) / 2

    def whole(points: np.ndarray) -> list[Any]:
        """East and north in turn, along the last axis."""
        pairs = np.stack([points.real, points.imag], -1).reshape(*points.shape[:-1], -1)
        return np.round(pairs / grain_m).astype(int).tolist()

    data: dict[str, Any] = {
        "seconds": _rounded([shown_end_s - start_s])[0],
        "width": round(1 / _GRAIN),
        "grain_m": grain_m,
        "users": users.tolist(),
        "user_times": _rounded(times_s - start_s),
        "places": whole(places - middle),
        "sky_times": _rounded(sky_times_s - start_s),
        "platforms": whole(flown - middle) if sky else [[]] * sky_times_s.size,
        "outlines": [],
        **_rounds(rounds[rounds.start_s <= shown_end_s], start_s),
        **_tasks(tasks, users, start_s),
    }
    if sky and sky.outlines.size:
        step = math.ceil(sky.outlines.size / MAX_OUTLINE_POINTS)
        centres, turns = sky.poses(sky_times_s)
        data["outlines"] = whole(sky.outlines[:, :, :: step if step < 4 else 6])
        data["centres"] = whole(centres - middle)
        data["turns"] = (
            np.round(np.stack([turns.real, turns.imag], -1), 4).reshape(len(turns), -1).tolist()
        )
    caption = (
        "A dot is a user at work, and a cross one who dropped out. How a task ended shows for one "
        "round's length, and a cross stays even if its user is asked again. Probes are not shown."
    )
    caption += thinning_note(scenario.users.count, "users", users.size)
    if shown_end_s < end_s:
        caption += f" Only the first {shown_end_s - start_s:.4g} s are played."
    if not sky:
        caption += " Platforms and beams are left out, since a file that placed them has changed."
    return Playback(data | {"shown_for": float((rounds.end_s - rounds.start_s).median())}, caption)


def _sampled(run: StoredRun) -> tuple[np.ndarray, pd.DataFrame, float]:
    """Fewer users as the run grows, but at least 100, and then only its start."""
    count, end_s = run.scenario.users.count, run.rounds.end_s.iloc[-1]
    share = min(MAX_TASKS / max(run.rounds.selected.sum(), 1), 1)
    users = spread(count, min(max(int(count * share), 100), MAX_USERS))
    columns = ["user", "outcome", "start_s", "end_s", "download_s", "compute_s"]
    with run.table("clients", columns, chunksize=100_000) as chunks:
        parts = [chunk[chunk.user.isin(users)] for chunk in chunks]
    tasks = pd.concat(parts) if parts else pd.DataFrame(columns=columns)
    tasks = tasks.sort_values("start_s", kind="stable")
    if len(tasks) > MAX_TASKS:
        end_s = tasks.start_s.iloc[MAX_TASKS]
        tasks = tasks[tasks.start_s < end_s]
    return users, tasks, float(end_s)


def _places(
    run: StoredRun, users: np.ndarray, start_s: float, end_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the users' places at them: (times, users)."""
    if not run.scenario.mobility.moves:
        still = run.table("users", ["x_m", "y_m"]).iloc[users]
        return np.array([start_s]), (still.x_m + 1j * still.y_m).to_numpy()[None]
    rows = run.table("positions", ["time_s", "x_m", "y_m"])
    count = run.scenario.users.count  # Each time has a row for every user, in order.
    times_s = rows.time_s.to_numpy(float)[::count]
    places = (rows.x_m + 1j * rows.y_m).to_numpy().reshape(-1, count)[:, users]
    first = max(int(times_s.searchsorted(start_s, "right")) - 1, 0)
    moments = min(int(times_s.searchsorted(end_s)) + 1, times_s.size) - first
    kept = first + spread(moments, MAX_PLACES // users.size)
    return times_s[kept], places[kept]


def _rounds(rounds: pd.DataFrame, start_s: float) -> dict[str, Any]:
    rounds = rounds.iloc[spread(len(rounds), MAX_ROUNDS)]
    return {"rounds": rounds["round"].tolist(), "round_times": _rounded(rounds.start_s - start_s)}


def _tasks(tasks: pd.DataFrame, users: np.ndarray, start_s: float) -> dict[str, Any]:
    """For each user, five numbers a task: when each phase began, its end, and its last state."""
    states = [{"name": "idle", "colour": style.PALE, "mark": "small"}]
    for phase, name in _PHASES.items():
        colour = style.CAUSE_FILLS[Outcome(f"deadline_{phase}")]
        states.append({"name": name, "colour": colour, "mark": "dot"})
    states.append({"name": "delivered", "colour": style.TEAL, "mark": "ring"})
    numbers = {Outcome.RUN_ENDED.value: 0, Outcome.DELIVERED.value: len(states) - 1}
    for cause, name in CAUSE_NAMES.items():
        if (tasks.outcome == cause.value).any():
            numbers[cause.value] = len(states)
            colour = style.GREY if cause is Outcome.SURPLUS else style.CAUSE_FILLS[cause]
            states.append({"name": name, "colour": colour, "mark": "cross"})

    asked_s, ended_s = tasks.start_s - start_s, tasks.end_s - start_s
    computes_s = asked_s + tasks.download_s
    uploads_s = (computes_s + tasks.compute_s).fillna(ended_s)
    rows = np.column_stack([asked_s, computes_s, uploads_s, ended_s, tasks.outcome.map(numbers)])
    whose = tasks.user.to_numpy()
    return {"states": states, "tasks": [_rounded(rows[whose == user].ravel()) for user in users]}


def _rounded(times_s: Any) -> list[float]:
    return np.round(np.asarray(times_s, float), 6).tolist()
