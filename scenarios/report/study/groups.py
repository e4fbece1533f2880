"""A study's groups of runs: how they are named, found and dealt out to panels.

A group is one value of each swept key. No figure pools groups, so every interval is over seeds.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from scenarios.report import style
from scenarios.report.words import policy_label, spell_value
from scenarios.results.study import Study

POLICY = "selection.policy"

#: Values of some or all of the swept keys.
Where = dict[str, Any]


class Groups:
    """A study, looked up by the values of its swept keys."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.sweep: dict[str, list[Any]] = study.manifest["sweep"]
        self.keys = sorted(self.sweep, key=lambda key: key != POLICY)
        """The swept keys, with the policy first."""
        self.target = f"{100 * study.manifest['target_accuracy']:g}% accuracy"
        self.complete = study.runs[study.runs.status == "complete"]
        self._summary = {
            (row["metric"], *(row[key] for key in self.keys)): row
            for row in study.summary.to_dict("records")
        }

    @cached_property
    def policies(self) -> list[str]:
        if POLICY in self.sweep:
            return self.sweep[POLICY]
        return [self.study.run(name).scenario.selection.policy for name in self.complete.run[:1]]

    @property
    def is_censored(self) -> bool:
        """Whether some runs reached the target and some did not."""
        return self.has("time_to_target_s") and bool(self.study.summary.censored.any())

    def combinations(self, keys: Sequence[str]) -> list[Where]:
        """With no keys there is one, which is empty."""
        rows = itertools.product(*(self.sweep[key] for key in keys))
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def has(self, metric: str) -> bool:
        """Whether any run has a value. A target that none reached gives no time to it."""
        return bool(self.complete[metric].notna().any())

    def runs(self, group: Where) -> pd.DataFrame:
        """The group's complete runs."""
        runs = self.complete
        for key, value in group.items():
            runs = runs[runs[key] == value]
        return runs

    def summary(self, group: Where, metric: str) -> dict[str, Any]:
        """A row of summary.csv."""
        return self._summary[metric, *(group[key] for key in self.keys)]

    def line(self, where: Where) -> dict[str, Any]:
        """The look of one value of a key; with no key, that of the study's only policy."""
        if not where or POLICY in where:
            policy = self._spelled(POLICY, where[POLICY]) if where else self.policies[0]
            return style.policy_line(policy)
        ((key, value),) = where.items()
        return style.nth_line(self.sweep[key].index(value), len(self.sweep[key]))

    def label(self, where: Where) -> str:
        """The name of one value of a key; with no key, that of the study's only policy."""
        if not where or POLICY in where:
            return policy_label(self._spelled(POLICY, where[POLICY]) if where else self.policies[0])
        ((key, value),) = where.items()
        return self._spelled(key, value)

    def describe(self, where: Where) -> list[str]:
        return [f"{key} = {self.label({key: value})}" for key, value in where.items()]

    def _spelled(self, key: str, value: Any) -> str:
        """Files of one name keep their folders, which tell them apart."""
        values = self.sweep[key]
        are_distinct = len(set(map(spell_value, values))) == len(values)
        return spell_value(value) if are_distinct else str(value).lstrip("/")
