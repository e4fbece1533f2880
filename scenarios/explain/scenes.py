"""Finding the tasks that must be played with the watched ones to give their stored rows."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from fl.rounds.network import receiver
from netsim.records import Outcome
from scenarios.explain import past
from scenarios.explain.replay import Attempts, Replay, Scene


def groups(replay: Replay, rows: pd.Index) -> list[list[int]]:
    """The rows that can be watched together, in the order of time."""
    tasks = replay.tasks.loc[rows]
    # A user works on one task at a time, and an outside engine may ask it twice in a round.
    apart = tasks.groupby(["round", "user"]).cumcount() if replay.overlaps else tasks.start_s
    return [group.index.tolist() for _, group in tasks.groupby([tasks["round"], apart])]


def find(replay: Replay, watched: list[int]) -> Scene | None:
    """One that gives the stored rows when nothing is changed, if there is any."""
    if replay.overlaps:
        return _in_mid_run(replay, watched)
    scene = Scene(watched, watched)
    if replay.shares_air or replay.races:
        rows = replay.asked_with(watched[0])
        scene = Scene(watched, rows, replay.allocator_before(rows[0]))
    attempts = replay.play(scene)
    if not _are_as_stored(replay, scene, attempts):
        return None
    return replace(scene, closes_s=_closes_s(replay, attempts)) if replay.races else scene


def _in_mid_run(replay: Replay, watched: list[int]) -> Scene | None:
    """The air forgets, so begin ever earlier until the start no longer shows."""
    first = replay.row(watched[0])
    before = replay.tasks.iloc[: watched[0] + 1]
    back_s = max(first.start_s - before.start_s[~(before.end_s < first.start_s)].min(), 1e-3)
    while True:
        back_s *= 2
        start = int(replay.starts_s.searchsorted(first.start_s - back_s))
        scene = Scene(watched, range(start, len(replay.tasks)))
        if _are_as_stored(replay, scene, replay.play(scene)):
            return scene
        if not start:
            return None


def _are_as_stored(replay: Replay, scene: Scene, attempts: Attempts) -> bool:
    """The watched tasks, and all that were at work beside them."""
    since_s = replay.row(scene.watched[0]).start_s
    return attempts.keys() >= set(scene.watched) and all(
        past.is_as_stored(attempt, task)
        for row, attempt in attempts.items()
        if (task := replay.row(row)).outcome != Outcome.RUN_ENDED and task.end_s >= since_s
    )


def _closes_s(replay: Replay, attempts: Attempts) -> tuple[float, ...]:
    arrived = [attempt for attempt in attempts.values() if attempt.delivered]
    serving = replay.platforms(next(iter(attempts.values())).start_s)
    closes_s = []
    for platform in range(count := replay.world.platforms.count):
        enough = replay.cohort(int(np.sum(serving == platform)) if count > 1 else serving.size)
        ends_s = sorted(a.end_s for a in arrived if receiver(a) == platform)
        closes_s.append(ends_s[enough - 1] if 0 < enough <= len(ends_s) else math.inf)
    return tuple(closes_s)
