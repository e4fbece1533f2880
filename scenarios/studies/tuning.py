"""Giving each group the settings with which it did best on the tuning seeds."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.config import keys
from scenarios.config.schema import Scenario
from scenarios.results.comparing.names import TUNING, describe, spelled
from scenarios.results.comparing.ranking import merit, objective_of
from scenarios.results.comparing.summary import Sample
from scenarios.results.comparing.tabulation import run_row
from scenarios.studies.plan import Plan
from scenarios.studies.plan.sweep import Group

#: The trials that have no value, and then the `merit` of the others. Less is better.
_Score = tuple[float, ...]


@dataclass(frozen=True)
class Tuning:
    plan: Plan
    """With every group's settings."""
    trials: pd.DataFrame
    objective: str | None
    notes: list[str]


def tune(folder: Path, plan: Plan, manifest: dict[str, Any]) -> Tuning:
    """Choose from the trials in the folder. Of equally good settings, the first listed wins."""
    rows = [
        run_row(folder / TUNING, manifest, run.group.labels, run.group.tuned, run.scenario.seed)
        for run in plan.trials
    ]
    trials = pd.DataFrame(rows)
    objective = objective_of(trials, plan.settings.objective)
    rows_of: dict[int, list[int]] = {}
    for index, run in enumerate(plan.trials):
        rows_of.setdefault(id(run.group), []).append(index)

    groups, notes = [], []
    for rivals in plan.sweep.candidates:
        best = rivals[0]
        if len(rivals) > 1 and objective:
            tables = [trials.iloc[rows_of[id(rival)]] for rival in rivals]
            scores = [_score(objective, table) for table in tables]
            best = rivals[scores.index(min(scores))]
            notes += _doubts(best, rivals, scores, objective)
        groups.append(best)
    if asked := plan.settings.objective:
        notes += [f"No trial has {asked}, so {objective} tuned the groups."] * (objective != asked)
    chosen = {id(group) for group in groups}
    is_chosen = [int(id(run.group) in chosen) for run in plan.trials]
    trials.insert(list(trials).index("status") + 1, "chosen", is_chosen)
    return Tuning(replace(plan, groups=groups), trials, objective, notes)


def _score(objective: str, trials: pd.DataFrame) -> _Score:
    return Sample.of(objective, trials).values.isna().sum(), *merit(objective, trials)


def _doubts(best: Group, rivals: list[Group], scores: list[_Score], objective: str) -> list[str]:
    """Why a group's settings may not be its best."""
    who = f"For {describe(best.labels)}, the" if best.labels else "The"
    lacking, missed, _ = least = min(scores)
    if lacking:
        return [f"{who} trials of every setting failed or lack {objective} on some seed."]
    doubts = [f"{who} trials never reached the target; the nearest was chosen."] * int(missed == 1)
    as_good = [rival for rival, score in zip(rivals, scores, strict=True) if score == least]
    for key, value in best.tuned.items():
        tried = {rival.tuned[key] for rival in rivals}
        if isinstance(value, str | bool) or any(rival.tuned[key] != value for rival in as_good):
            continue
        for end, edge, limit in (("lowest", min(tried), "ge"), ("highest", max(tried), "le")):
            if value == edge and len(tried) > 1 and not _is_limit(key, limit, value):
                doubts.append(
                    f"{who} best {key}, {spelled(value)}, is the {end} that was tried. It is at "
                    "the edge of the grid, so a better one may lie beyond."
                )
    return doubts


def _is_limit(key: str, limit: str, value: Any) -> bool:
    """Whether no scenario may go beyond the value."""
    field = keys.fields(Scenario).get(key)
    return field is not None and any(getattr(m, limit, None) == value for m in field.metadata)
