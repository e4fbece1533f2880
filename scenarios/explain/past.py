"""What a stored run was: its world, and each task with how it began and ended."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.parts import is_object, is_reference, label
from netsim.records import Attempt, Outcome
from netsim.world.world import World, WorldSettings
from scenarios.config.compatibility import RESULTS_VERSION, results_version
from scenarios.config.schema import Scenario
from scenarios.results.run import StoredRun
from scenarios.results.seals import sha256

#: The parts that decide timing, by their keyword of `run`.
PARTS = {"channel": "channel.model", "allocator": "access.allocator"}

_KEY = ["round", "user", "start_s"]
_TIMES = ["end_s", "download_s", "compute_s", "upload_s"]
_COUNTS = ["packets_sent", "packets_lost", "bits_sent"]
#: Sums in another order differ by far less, and nothing that is modelled is so short.
_SAME_S = 1e-6


def world_of(run: StoredRun, **parts: Any) -> World:
    """The very world of the run. `parts` stand in for objects that a folder cannot hold."""
    scenario = run.simulated
    if given := {PARTS[name]: part for name, part in parts.items() if part is not None}:
        scenario = scenario.with_settled(given)
    for name, key in PARTS.items():
        if is_object(part := run.scenario.values().get(key, "")) and key not in given:
            raise InputError(
                f"the run cannot be replayed, because its {key} was the object {label(part)}, "
                f"which no folder holds; in Python, give it again: run.explain({name}=...)"
            )
    _require_same_files(run, scenario)
    return World(scenario)


def geometry_of(run: StoredRun) -> World:
    """A world with the run's places and beams, which runs none of the user's code."""
    scenario = run.simulated
    if "channel.model" in own_parts(run):
        channel = scenario.channel.model_copy(update={"model": "rician", "options": {}})
        scenario = scenario.model_copy(update={"channel": channel})
    _require_same_files(run, scenario)
    return World(scenario)


def own_parts(run: StoredRun) -> list[str]:
    """The keys of the user's own code that a replay runs."""
    values = run.scenario.values()
    return [key for key in PARTS.values() if is_reference(values.get(key, ""))]


def tasks_of(run: StoredRun) -> pd.DataFrame:
    """A row a task, in the order of asking: what was asked, the charge, and how it ended."""
    columns = [*_KEY, "outcome", *_TIMES, *_COUNTS, "compute_j", "radio_j"]
    ended = [run.table(name, columns) for name in ("clients", "probes") if run.has(name)]
    if not any(map(len, ended)):
        return pd.DataFrame(columns=[*columns, "kind", "deadline_s"])
    rows = pd.concat(filter(len, ended)).astype({"start_s": float}).drop_duplicates(_KEY)
    tasks = run.tasks.astype({"start_s": float}).merge(rows, how="left", on=_KEY)
    tasks = tasks.sort_values("start_s", kind="stable", ignore_index=True)
    spent_j = (tasks.compute_j + tasks.radio_j).fillna(0)
    before_j = spent_j.groupby(tasks.user).cumsum() - spent_j
    full_j = run.scenario.devices.battery_j or math.inf
    return tasks.assign(
        outcome=tasks.outcome.fillna(Outcome.RUN_ENDED.value),  # At work in an unfinished run.
        charge_j=np.maximum(full_j - before_j, 0),
    )


def is_as_stored(attempt: Attempt, task: Any) -> bool:
    """Whether a replay gave this row of `tasks_of`. Training is what finds an update non-finite."""
    stored = Outcome.DELIVERED if task.outcome == Outcome.NON_FINITE else task.outcome
    times_s = [(getattr(attempt, name), getattr(task, name)) for name in _TIMES]
    return (
        attempt.outcome == stored
        and all(getattr(attempt, name) == getattr(task, name) for name in _COUNTS)
        and all(abs(a - b) <= _SAME_S or (math.isnan(a) and math.isnan(b)) for a, b in times_s)
    )


def first_round_of_ours(run: StoredRun) -> float:
    """Rounds before it were played by version 0.1.0."""
    made = [{"round": 0, **run.manifest}, *run.manifest.get("continued", [])]
    return min((m["round"] for m in made if results_version(m) > 1), default=math.inf)


def why_not_as_stored(run: StoredRun) -> str:
    """The likely reason that a replay with no change ended otherwise."""
    if own := own_parts(run):
        return f"your {own[0]} has changed, or depends on more than the seed and its saved state"
    if results_version(run.manifest) < RESULTS_VERSION:
        return "an earlier hapsfl made the run, and a number that it used has been corrected since"
    if run.driver not in ("policy", "hand"):
        return f"{run.driver} may have used the network in a way that tasks.csv does not record"
    return "the run may have been made with other package versions; see its manifest.json"


def _require_same_files(run: StoredRun, scenario: Scenario) -> None:
    values = scenario.values()
    for key, stored in run.manifest.get("inputs", {}).items():
        if key.partition(".")[0] in WorldSettings.model_fields and key.endswith(".path"):
            path = Path(values[key])
            if not (path.is_file() and sha256(path) == stored):
                fate = "has changed since" if path.is_file() else "is missing"
                raise InputError(f"the run cannot be replayed, because {key}, {path}, {fate}")
