"""A study's groups of runs: how they are named, found and dealt out to panels.

A group is one value of each swept key. No figure pools groups, so every interval is over seeds.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from netsim.errors import InputError
from scenarios.config.keys import did_you_mean
from scenarios.report import style
from scenarios.report.lettering import drawable, is_formula, plain, printable
from scenarios.report.page import stand_in_stamps
from scenarios.report.words import METRICS, ORACLE, loss_label, policy_label, spell_value
from scenarios.results.comparing.names import POLICY, VARIANT, combinations, rivals_first
from scenarios.results.study import StoredStudy

#: Values of some or all of the swept keys.
Where = dict[str, Any]

#: The keys whose values need no heading.
DESIGNS = (VARIANT, POLICY)


class Groups:
    """A study, looked up by the values of its swept keys."""

    def __init__(self, study: StoredStudy) -> None:
        self.study = study = study.so_far()
        manifest = study.manifest
        self.sweep: dict[str, list[Any]] = manifest["sweep"]
        self.keys = rivals_first(self.sweep)
        """The swept keys, with the variant or the policy first."""
        self.tuned: list[str] = list(manifest.get("tune", {}))
        self.target = f"{100 * manifest['target_accuracy']:g}% accuracy"
        if manifest.get("target_loss"):
            self.target = f"a test loss of {manifest['target_loss']:g}"
        self.complete = study.runs[study.runs.status == "complete"]
        self.variants: dict[str, dict[str, str]] = manifest.get("variants", {})
        self._summary = {
            (row["metric"], *(row[key] for key in self.keys)): row
            for row in study.summary.to_dict("records")
        }

    @cached_property
    def policies(self) -> list[str]:
        if POLICY in self.sweep or POLICY in self.tuned:
            return self.study.runs[POLICY].unique().tolist()
        if self.variants:
            return [variant["policy"] for variant in self.variants.values()]
        return [self.study.run(name).scenario.selection.policy for name in self.complete.run[:1]]

    @cached_property
    def loss(self) -> str:
        """The name of the runs' loss, for an axis."""
        runs = map(self.study.run, self.complete.run)
        losses = {
            loss_label(r.manifest.get("loss")) if r.driver == "policy" else r.driver for r in runs
        }
        return " or ".join(sorted(losses))

    @property
    def stamps(self) -> list[str]:
        """What must stay with any figure or table of the study."""
        stamps = stand_in_stamps(self.study.manifest) + [ORACLE] * ("oracle" in self.policies)
        if not self.study.finished:
            stamps.append(f"UNFINISHED: {len(self.complete)} of {len(self.study.runs)} runs")
        return stamps

    def is_censored(self, metric: str) -> bool:
        """Whether some runs count at their full length, for never reaching the target."""
        summary = self.study.summary
        return bool(summary.censored[summary.metric == metric].any())

    def combinations(self, keys: Sequence[str]) -> list[Where]:
        return combinations({key: self.sweep[key] for key in keys})

    def has(self, metric: str) -> bool:
        """Whether any run has a value. A target that none reached gives no time to it."""
        return metric in self.complete and bool(self.complete[metric].notna().any())

    def require(self, metric: str | None, others: Sequence[str] = ()) -> str:
        """The metric, if the runs can show it. `others` are further names that would serve."""
        if metric is None or self.complete.empty:
            raise InputError(f"no run of the study in {self.study.folder} is complete")
        if metric not in METRICS or not (self.has(metric) or self.is_censored(metric)):
            names = [*filter(self.has, METRICS), *others]
            hint = did_you_mean(metric, names) if metric not in METRICS else ""
            raise InputError(f"no run has {metric}{hint or '; there are ' + ', '.join(names)}")
        return metric

    def runs(self, group: Where) -> pd.DataFrame:
        """The group's complete runs."""
        runs = self.complete
        for key, value in group.items():
            runs = runs[runs[key] == value]
        return runs

    def summary(self, group: Where, metric: str) -> dict[str, Any]:
        """A row of summary.csv."""
        return self._summary[metric, *(group[key] for key in self.keys)]

    def settings(self, group: Where) -> list[str]:
        """The group's value of each tuned key."""
        row = self.summary(group, "rounds")
        return ["" if pd.isna(row[key]) else spell_value(row[key]) for key in self.tuned]

    @property
    def accuracy(self) -> str:
        """The metric for the accuracy that the runs ended with, at equal times if they had any."""
        return "budget_accuracy" if self.has("budget_accuracy") else "final_accuracy"

    def heading(self, metric: str) -> str:
        return METRICS[metric].label.replace("the target", self.target)

    def line(self, where: Where) -> dict[str, Any]:
        """The look of one value of a key; with no key, that of the study's only policy."""
        if not where:
            return style.policy_line(self.policies[0])
        ((key, value),) = where.items()
        return self._lines[key][self.sweep[key].index(value)]

    def label(self, where: Where) -> str:
        """The name of one value of a key; with no key, that of the study's only policy."""
        if not where:
            return policy_label(self.policies[0])
        ((key, value),) = where.items()
        if key == VARIANT:
            return (
                plain(f)
                if (f := self.formula(where))
                else self.variants[value].get("label", str(value))
            )
        return (
            policy_label(self._spelled(key, value)) if key == POLICY else self._spelled(key, value)
        )

    def formula(self, where: Where) -> str | None:
        """A variant's own label, if it parses as mathtext. No other name may hold any."""
        label = self.variants[where[VARIANT]].get("label") if VARIANT in where else None
        return label if label and is_formula(label) else None

    def lettering(self, where: Where) -> str:
        """`label`, as a figure must be given it."""
        formula = self.formula(where)
        return drawable(formula) if formula else printable(self.label(where))

    def describe(self, where: Where) -> list[str]:
        return [f"{key} = {self.label({key: value})}" for key, value in where.items()]

    @cached_property
    def _lines(self) -> dict[str, list[dict[str, Any]]]:
        lines = {
            key: [style.nth_line(index, len(values)) for index in range(len(values))]
            for key, values in self.sweep.items()
        }
        if POLICY in lines:
            lines[POLICY] = style.policy_lines(
                [self._spelled(POLICY, p) for p in self.sweep[POLICY]]
            )
        if self.variants:
            looks = list(self.variants.values())
            lines[VARIANT] = style.policy_lines([look["policy"] for look in looks])
            for line, look in zip(lines[VARIANT], looks, strict=True):
                line["color"] = look.get("colour", line["color"])
        return lines

    def _spelled(self, key: str, value: Any) -> str:
        """Files of one name keep their folders, which tell them apart."""
        values = self.sweep[key]
        are_distinct = len(set(map(spell_value, values))) == len(values)
        return spell_value(value) if are_distinct else str(value).lstrip("/")
