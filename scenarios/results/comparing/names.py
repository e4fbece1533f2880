"""What a study's groups, runs and files are called. The imports here stay light."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any

from scenarios.results.storage import safe_name

#: How a swept value appears in tables and figures. The labels of one key are of one type.
Label = str | float | int | bool

#: A study's variants count as the values of one more swept key, of this name.
VARIANT = "variant"
POLICY = "selection.policy"

STUDY = "study.toml"
RUNS, TUNING = "runs", "tuning"
RUNS_TABLE, SUMMARY_TABLE, TUNING_TABLE = "runs.csv", "summary.csv", "tuning.csv"

_LONGEST_NAME = 120


def spelled(value: Any) -> str:
    """A value as one would type it after `--set KEY=`."""
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {spelled(value)}" for key, value in values.items())


def run_name(labels: Mapping[str, Label], seed: int) -> str:
    """It depends on no other group, so a run keeps its folder when the study grows."""
    exact = "".join(f"{key}={spelled(label)}-" for key, label in sorted(labels.items()))
    name = exact and safe_name(exact)[:_LONGEST_NAME]
    if name != exact.lower():  # Some file systems ignore case.
        name += f"{hashlib.sha256(exact.encode()).hexdigest()[:8]}-"
    return f"{name}seed={seed}"


def combinations(lists: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """One value of each key, in every way. With no keys there is one, which is empty."""
    return [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]


def rivals_first(keys: Iterable[str]) -> list[str]:
    """The swept keys, beginning with the one whose values are designs to choose between."""
    return sorted(keys, key=lambda key: (key != VARIANT, key != POLICY))
