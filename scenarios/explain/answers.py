"""The table of explanations: a row a dropout."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.records import Outcome
from scenarios.explain import past, scenes
from scenarios.explain.changes import Change, changes_for
from scenarios.explain.replay import Replay, Scene, TooLongError
from scenarios.results import storage
from scenarios.results.run import StoredRun
from scenarios.results.seals import require_intact, seal
from scenarios.results.tables import csv_bytes

_log = logging.getLogger(__name__)

EXPLANATIONS = "explanations.csv"
#: A task is given so many deadlines to finish in, and at least so many seconds.
_PATIENCE, _LEAST_PATIENCE_S = 30, 120.0
#: A scene in the middle of an asynchronous run is about this many cohorts long.
_COHORTS_A_SCENE = 5


def explain(
    run: StoredRun,
    *,
    channel: Any = None,
    allocator: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> pd.DataFrame:
    """Replay every dropout, write explanations.csv, and give its table."""
    replay = replay_of(run, channel=channel, allocator=allocator)
    changes = changes_for(run.scenario)
    table = _blank(replay, changes)
    groups = scenes.groups(replay, table.index)
    for done, watched in enumerate(groups):
        if progress:
            progress("Replaying", done, len(groups))
        if scene := scenes.find(replay, watched):
            _fill(table, answer(replay, scene, changes, patience_s(replay, scene)))
    _require_replayed(run, table, len(table))
    table = table.sort_values(["round", "user"], kind="stable", ignore_index=True)
    try:
        _store(run, table)
    except InputError as error:
        _log.warning("%s was not written: %s", EXPLANATIONS, error)
    return table


def sample(run: StoredRun, most_tasks: int, deadline_s: float) -> pd.DataFrame:
    """The table, filled in for as many evenly spaced dropouts as take about `most_tasks` replays.

    A task's `needed_s` is looked for up to `deadline_s`. Nothing is written.
    """
    replay, changes = Replay(run, past.world_of(run), 2 * most_tasks), changes_for(run.scenario)
    table, own = _blank(replay, changes), [change for change in changes if change.is_own]
    shared = [change for change in changes if change not in own]
    groups, singly = _affordable(replay, table.index, most_tasks, len(shared) + 2, len(own))
    tried = 0
    with suppress(TooLongError):
        for watched in groups:
            if scene := scenes.find(replay, watched):
                _fill(table, answer(replay, scene, shared, deadline_s))
                if some := [row for row in watched if row in singly]:
                    _fill(table, answer(replay, scene.watching(some), own))
            tried += len(watched)
    _require_replayed(run, table, tried)
    return table.reset_index(drop=True)


def is_stored(run: StoredRun) -> bool:
    """Whether `explain` has written the table of the finished run."""
    return EXPLANATIONS in run.manifest.get("sha256", {}) and run.has("explanations")


def replay_of(run: StoredRun, **parts: Any) -> Replay:
    if not run.has("rounds"):
        raise InputError(f"the run in {run.folder} has not finished its first round")
    hashes = {k: v for k, v in run.manifest.get("sha256", {}).items() if k != EXPLANATIONS}
    require_intact(run.folder, run.manifest | {"sha256": hashes})
    return Replay(run, past.world_of(run, **parts))


def patience_s(replay: Replay, scene: Scene) -> float:
    """The deadline that stands for none. A link may be dead, so a replay needs one."""
    return max(_PATIENCE * replay.row(scene.watched[0]).deadline_s, _LEAST_PATIENCE_S)


def answer(
    replay: Replay, scene: Scene, changes: list[Change], deadline_s: float | None = None
) -> dict[str, dict[int, Any]]:
    """Cells of the table, by column and row. With a `deadline_s`, those of the time needed too."""
    rows = scene.watched
    is_finite = {row: replay.row(row).outcome != Outcome.NON_FINITE for row in rows}
    cells: dict[str, dict[int, Any]] = {"replayed": dict.fromkeys(rows, True)}
    for change in changes:
        saved = replay.saved(scene, change)
        cells[change.column] = {row: saved[row] and is_finite[row] for row in rows}
    if deadline_s is not None:
        ended = replay.given_time(scene, deadline_s)
        cells["needed_s"] = {row: ended[row].latency_s for row in rows}
        cells["outcome_without_deadline"] = {
            row: (ended[row].outcome if is_finite[row] else Outcome.NON_FINITE).value
            for row in rows
        }
    return cells


def _blank(replay: Replay, changes: list[Change]) -> pd.DataFrame:
    dropouts = replay.dropouts
    return dropouts[["round", "user", "outcome"]].assign(
        needed_s=math.nan,
        **{change.column: pd.Series(pd.NA, dropouts.index, "boolean") for change in changes},
        deadline_s=dropouts.deadline_s.astype(float),
        outcome_without_deadline="",
        replayed=False,
    )


def _fill(table: pd.DataFrame, cells: dict[str, dict[int, Any]]) -> None:
    for column, values in cells.items():
        for row, value in values.items():
            table.at[row, column] = value


def _affordable(
    replay: Replay, rows: pd.Index, most_tasks: int, shared: int, own: int
) -> tuple[list[list[int]], set[int]]:
    """The groups that get `shared` replays each, and the rows of them that get `own` more."""
    if not (replay.shares_air or replay.races):
        rows = rows[_evenly(len(rows), most_tasks // (shared + own))]
        return scenes.groups(replay, rows), set(rows)
    groups = scenes.groups(replay, rows)
    cohort = int(replay.tasks.groupby("start_s").size().max())
    size = cohort * (_COHORTS_A_SCENE if replay.overlaps else 1)
    affordable = most_tasks // (shared * size)
    groups = [groups[i] for i in _evenly(len(groups), (affordable + 1) // 2)]
    chosen = [row for group in groups for row in group]
    each = max(own, 1) * (size if replay.shares_air else 1)
    left = most_tasks - len(groups) * shared * size
    return groups, {chosen[i] for i in _evenly(len(chosen), left // each)}


def _evenly(count: int, most: int) -> np.ndarray:
    """The middles of `most` equal parts of `count` indices, or all of them."""
    most = min(count, most)
    return (2 * np.arange(most) + 1) * count // (2 * max(most, 1))


def _require_replayed(run: StoredRun, table: pd.DataFrame, tried: int) -> None:
    if (failed := tried - int(table.replayed.sum())) <= 0:
        return
    why = past.why_not_as_stored(run)
    if failed == tried:
        raise InputError(f"the run cannot be replayed exactly: {why}")
    _log.warning(
        "%d of %d dropouts cannot be replayed exactly, so have no answers: %s", failed, tried, why
    )


def _store(run: StoredRun, table: pd.DataFrame) -> None:
    """As one of the run's own files, so that a run that goes on removes it."""
    texts = ("outcome", "outcome_without_deadline")
    columns = {name: np.array(table[name].tolist(), str) for name in texts}
    columns |= {name: table[name].to_numpy(int) for name in ("round", "user")}
    columns = {
        name: columns[name] if name in columns else table[name].to_numpy(float, na_value=math.nan)
        for name in table
    }
    with storage.claimed(run.folder):
        now = StoredRun(run.folder)
        manifest = now.manifest
        if not (now.has("rounds") and now.rounds.equals(run.rounds)):
            raise InputError("the run has changed since it was opened")
        storage.refuse_to_overwrite(run.folder, [EXPLANATIONS], manifest["files"])
        manifest["files"] = sorted({*manifest["files"], EXPLANATIONS})
        manifest.get("sha256", {}).pop(EXPLANATIONS, None)
        storage.write_manifest(run.folder, manifest)
        storage.write_atomically(run.folder / EXPLANATIONS, csv_bytes(columns))
        if "sha256" in manifest:
            manifest["sha256"] |= seal(run.folder, [EXPLANATIONS])
            storage.write_manifest(run.folder, manifest)
        run.manifest = manifest
