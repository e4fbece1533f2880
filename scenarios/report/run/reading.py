"""The few rows and columns that the figures need, out of tables that may not fit in memory."""

import csv
from itertools import islice

import numpy as np
import pandas as pd

from netsim.records import Outcome
from scenarios.report.page import stand_in_stamps
from scenarios.report.words import ORACLE
from scenarios.results.run import StoredRun

#: A figure shows at most this many points of a kind.
MAX_POINTS = 2000
_MAX_BINS = 2400
_CHUNK_ROWS = 100_000


def stamps(run: StoredRun) -> list[str]:
    """What must stay with any figure of the run."""
    is_oracle = run.driver == "policy" and run.scenario.selection.policy == "oracle"
    lines = stand_in_stamps(run.manifest) + [ORACLE] * is_oracle
    if not run.finished:
        training = run.scenario.training
        is_open = training.time_budget_s or run.driver not in ("policy", "hand")
        planned = "" if is_open else f" of {training.rounds}"
        lines.append(f"UNFINISHED: {len(run.rounds)}{planned} rounds")
    return lines


def ended_tasks(run: StoredRun) -> pd.DataFrame:
    """The rows of clients.csv that were delivered or dropped, as `run_metrics` counts them."""
    types = {"round": "int32", "user": "int32", "outcome": "category"}
    types |= dict.fromkeys(("start_s", "latency_s", "staleness", "rain_db"), "float64")
    tasks = run.table("clients", list(types), dtype=types)
    tasks["delivered"] = tasks.outcome == Outcome.DELIVERED.value
    return tasks[tasks.outcome != Outcome.RUN_ENDED.value]


def where_they_were(run: StoredRun, users: pd.Series, times_s: pd.Series) -> pd.DataFrame | None:
    """The row of positions.csv that is nearest to each user and time, if the run has any."""
    if not (run.has("positions") and len(run.positions)):
        return None
    count = run.scenario.users.count  # Each time has a row for every user, in order.
    known_s = run.positions.time_s.to_numpy(float)[::count]
    nearest = ((known_s[:-1] + known_s[1:]) / 2).searchsorted(times_s)
    return run.positions.iloc[nearest * count + users.to_numpy()].set_axis(users.index)


def tasks_begun_in(run: StoredRun, round_index: int) -> pd.DataFrame:
    columns = ["round", "outcome", "start_s", "end_s", "download_s", "compute_s", "upload_s"]
    with run.table("clients", columns, chunksize=_CHUNK_ROWS) as chunks:
        return pd.concat(chunk[chunk["round"] == round_index] for chunk in chunks)


def energy_spent(run: StoredRun) -> pd.DataFrame:
    """The joules of every task, probes and unfinished ones too."""
    types = {"round": "int32", "user": "int32", "compute_j": "float64", "radio_j": "float64"}
    return pd.concat(run.table(name, list(types), dtype=types) for name in ("clients", "probes"))


def warm_up(run: StoredRun) -> pd.DataFrame:
    """What the HAPS had measured of each user when round 0 began."""
    columns = ["volume", "burstiness", "traffic_score"]
    return run.table("selection", columns, nrows=run.scenario.users.count)


def warm_up_trace(run: StoredRun, user: int) -> np.ndarray:
    """A user's received packets in each bin of the warm-up, or of its start if it is long."""
    users, bins = run.scenario.users.count, min(run.scenario.traffic.window_bins, _MAX_BINS)
    if not (path := run.folder / "traffic.csv").exists():  # It may have left a Parquet copy.
        table = run.table("traffic", ["packets_received"], nrows=bins * users)
        return table.packets_received.to_numpy()[user::users]
    with path.open() as file:
        # Each bin has a row for every user, in order, so the others' rows need no parsing.
        header = file.readline().strip().split(",")
        rows = csv.DictReader(islice(file, user, bins * users, users), header)
        return np.array([int(row["packets_received"]) for row in rows])


def spread(count: int, most: int = MAX_POINTS) -> np.ndarray:
    """All the indices below `count`, or `most` of them evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinning_note(count: int, things: str, most: int = MAX_POINTS) -> str:
    """The sentence that a caption owes the reader after `spread`."""
    return f" {most:,} of the {count:,} {things} are drawn, evenly spaced." if count > most else ""
