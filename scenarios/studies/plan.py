"""From a preset's name or a study file to the list of its runs. The imports here stay light."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from netsim.errors import InputError
from scenarios.config import keys
from scenarios.config.files import STUDY_PRESETS, find
from scenarios.config.schema import Scenario
from scenarios.runs.inputs import deciding_values
from scenarios.studies.file import Written, read_study
from scenarios.studies.schema import StudySettings, Values
from scenarios.studies.sweep import Group, Label, Sweep, require_distinct, spelled

MAX_RUNS = 10_000


@dataclass(frozen=True)
class PlannedRun:
    group: Group
    scenario: Scenario

    @property
    def name(self) -> str:
        return self.scenario.name


@dataclass(frozen=True)
class Plan:
    """A checked study. `load_study` makes one."""

    settings: StudySettings
    sweep: Sweep
    baseline: dict[str, Label]
    """A group is compared with the one that has these labels and equals it in the other keys."""

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def wants_report(self) -> bool:
        return self.sweep.groups[0].scenario.export.report

    @cached_property
    def runs(self) -> list[PlannedRun]:
        """Seed by seed, so that the runs that are compared end at about the same time."""
        seeds, groups = self.settings.seeds, self.sweep.groups
        return [PlannedRun(group, self._seeded(group, seed)) for seed in seeds for group in groups]

    def deciding_values(self) -> Values:
        """The keys that decide the results and that all runs share."""
        return self._shared([deciding_values(group.scenario) for group in self.sweep.groups])

    def to_toml(self) -> str:
        """A study file that depends on no other."""
        sweep = {
            key: ["none" if value is None else value for value in values]
            for key, values in self.sweep.values.items()
        }
        baseline = {
            key: sweep[key][self.sweep.labels[key].index(label)]
            for key, label in self.baseline.items()
        }
        scenario = keys.nest(self._shared([group.scenario.values() for group in self.sweep.groups]))
        tables = {"baseline": baseline, "sweep": sweep, "scenario": scenario}
        return tomli_w.dumps(self.settings.model_dump() | tables)

    def _shared(self, groups: list[Values]) -> Values:
        varying = ("name", "description", "seed", *self.sweep.values)
        return {k: v for values in groups for k, v in values.items() if k not in varying}

    def _seeded(self, group: Group, seed: int) -> Scenario:
        report = self.wants_report and self.settings.run_reports
        export = group.scenario.export.model_copy(update={"report": report})
        changes = {"name": group.run_name(seed), "description": "", "seed": seed, "export": export}
        return group.scenario.model_copy(update=changes)


def load_study(name: str | Path, values: Mapping[str, Any] | None = None) -> Plan:
    """A preset or a study file, with any keys of the study or its scenario in `values` changed.

    Raises `InputError`, which names the key, if any of its runs is not a possible scenario.
    """
    in_file = read_study(find(name, STUDY_PRESETS))
    written = in_file.with_values(values or {})
    own_seed = written.fixed.get("seed", Scenario.model_fields["seed"].default)
    settings = keys.build(StudySettings, {"seeds": [own_seed]} | written.settings)
    _check_count(settings.seeds, written.sweep)
    sweep = Sweep(written.fixed, written.sweep)
    require_distinct("seeds", settings.seeds)
    for seed in (min(settings.seeds), max(settings.seeds)):
        sweep.groups[0].scenario.with_values({"seed": seed})
    return Plan(settings, sweep, _baseline(sweep, written, in_file))


def _check_count(seeds: list[int], sweep: Mapping[str, list[Any]]) -> None:
    sizes = {"seeds": len(seeds)} | {key: len(values) for key, values in sweep.items()}
    if (count := math.prod(sizes.values())) > MAX_RUNS:
        factors = " x ".join(f"{size} of {key}" for key, size in sizes.items())
        raise InputError(f"this study has {count:,} runs ({factors}); the limit is {MAX_RUNS:,}")


def _baseline(sweep: Sweep, written: Written, in_file: Written) -> dict[str, Label]:
    """If `--set` took the baseline's value out of the sweep, the first that is left serves."""
    baseline = {}
    for key, value in written.baseline.items():
        if key not in sweep.labels:
            raise InputError(f"baseline: {key} is not swept")
        label = sweep.label(key, value)
        if label is None and written.sweep[key] == in_file.sweep[key]:
            raise InputError(f"baseline: {key} = {spelled(value)} is not among the swept values")
        baseline[key] = sweep.labels[key][0] if label is None else label
    if baseline or not sweep.labels:
        return baseline
    key = "selection.policy" if "selection.policy" in sweep.labels else next(iter(sweep.labels))
    return {key: sweep.labels[key][0]}
