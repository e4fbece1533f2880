"""From a preset's name or a study file to the list of its runs. The imports here stay light."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import tomli_w

from netsim.errors import InputError
from scenarios.config import keys
from scenarios.config.files import STUDY_PRESETS, find
from scenarios.config.schema import Scenario
from scenarios.results.comparing import names
from scenarios.results.comparing.names import Label, spelled
from scenarios.studies.plan.file import BUDGET, ROUNDS, Written, interpret, read_study
from scenarios.studies.plan.schema import StudySettings, Values
from scenarios.studies.plan.sweep import Group, Sweep, require_distinct

MAX_RUNS = 10_000

#: A trial is read only for its metrics.
_TRIALS_EXPORT = dict.fromkeys(("report", "traffic", "selection", "packets"), False)


@dataclass(frozen=True)
class PlannedRun:
    group: Group
    scenario: Scenario
    place: str
    """Its folder within the study's."""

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
    groups: list[Group]
    """Those whose settings are known. Tuning adds the others."""

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def wants_report(self) -> bool:
        return self.sweep.candidates[0][0].scenario.export.report

    @cached_property
    def runs(self) -> list[PlannedRun]:
        """Seed by seed, so that the runs that are compared end at about the same time."""
        export = {"report": self.wants_report and self.settings.run_reports}
        return _seeded(self.groups, self.settings.seeds, export, names.RUNS)

    @cached_property
    def trials(self) -> list[PlannedRun]:
        """The runs that tuning chooses by."""
        groups = [group for rivals in self.sweep.candidates if len(rivals) > 1 for group in rivals]
        return _seeded(groups, self.settings.tuning_seeds, _TRIALS_EXPORT, names.TUNING)

    def with_fixed(self, values: Values) -> Self:
        """The same study, with these keys under `[set]`."""
        written = self.sweep.written
        fixed = keys.merge(written.fixed, keys.flatten(Scenario, values))
        sweep = Sweep(replace(written, fixed=fixed), self.settings.shared_labels)
        return replace(self, sweep=sweep, groups=_settled(sweep))

    def with_own_labels(self) -> Self:
        """The same study, with each run dealing its labels for itself."""
        settings = self.settings.model_copy(update={"shared_labels": False})
        return replace(self, settings=settings).with_fixed({})

    def to_toml(self) -> str:
        """A study file that depends on no other."""
        written, unswept = self.sweep.written, self.sweep.unswept()
        values = unswept.values() if unswept else written.fixed
        swept = self.sweep.values
        is_fixed = ROUNDS in values and ROUNDS not in written.sweep | written.tune
        keeps_rounds = is_fixed and BUDGET in self.sweep.varying  # Or the budget would lift them.
        tables = {
            "baseline": {
                key: swept[key][self.sweep.labels[key].index(label)]
                for key, label in self.baseline.items()
            },
            "set": {ROUNDS: values[ROUNDS]} if keeps_rounds else {},
            "variants": {
                name: variant.look | variant.values | _filled({"tune": variant.tune})
                for name, variant in written.variants.items()
            },
            "sweep": {key: swept[key] for key in written.sweep},
            "tune": written.tune,
        }
        shared = {k: v for k, v in values.items() if k not in ("name", "description", "seed")}
        study = self.settings.model_dump(exclude_none=True) | _filled(tables)
        return tomli_w.dumps(_storable(study | {"scenario": keys.nest(shared)}))


def load_study(
    study: str | Path | Mapping[str, Any], values: Mapping[str, Any] | None = None
) -> Plan:
    """A preset, a study file or its content, with any keys of it or its scenario changed.

    Raises `InputError`, which names the key, if any of its runs is not a possible scenario.
    """
    if isinstance(study, Mapping):
        in_file = interpret({"name": "study", **study}, Path())
    else:
        in_file = read_study(find(study, STUDY_PRESETS))
    written = in_file.with_values(values or {}).until_its_budget()
    own_seed = written.fixed.get("seed", Scenario.model_fields["seed"].default)
    settings = keys.build(StudySettings, {"seeds": [own_seed]} | written.settings)
    _check_count(settings, written)
    sweep = Sweep(written, settings.shared_labels)
    _check_seeds(settings, sweep)
    return Plan(settings, sweep, _baseline(sweep, in_file), _settled(sweep))


def _settled(sweep: Sweep) -> list[Group]:
    return [rivals[0] for rivals in sweep.candidates if len(rivals) == 1]


def _seeded(groups: list[Group], seeds: list[int], export: Values, folder: str) -> list[PlannedRun]:
    def planned(group: Group, seed: int) -> PlannedRun:
        name = names.run_name(group.labels | group.tuned, seed)
        changes = {"name": name, "description": "", "seed": seed}
        changes["export"] = group.scenario.export.model_copy(update=export)
        return PlannedRun(group, group.scenario.model_copy(update=changes), f"{folder}/{name}")

    return [planned(group, seed) for seed in seeds for group in groups]


def _filled(tables: Values) -> Values:
    return {name: table for name, table in tables.items() if table}


def _storable(value: Any) -> Any:
    """TOML has no null."""
    if isinstance(value, Mapping):
        return {key: _storable(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_storable, value))
    return "none" if value is None else value


def _check_count(settings: StudySettings, written: Written) -> None:
    sizes = {"seeds": len(settings.seeds)} | {k: len(v) for k, v in written.axes.items()}
    grids = [written.tune | variant.tune for variant in written.variants.values()] or [written.tune]
    settings_tried = sum(n for grid in grids if (n := math.prod(map(len, grid.values()))) > 1)
    swept = math.prod(map(len, written.sweep.values()))
    trials = settings_tried * swept * max(len(settings.tuning_seeds), 1)
    if (count := math.prod(sizes.values()) + trials) > MAX_RUNS:
        factors = " x ".join(f"{size} of {key}" for key, size in sizes.items())
        factors += f", and {trials:,} trials of [tune]" if trials else ""
        raise InputError(f"this study has {count:,} runs ({factors}); the limit is {MAX_RUNS:,}")


def _check_seeds(settings: StudySettings, sweep: Sweep) -> None:
    require_distinct("seeds", settings.seeds)
    require_distinct("tuning_seeds", settings.tuning_seeds)
    if both := sorted({*settings.seeds} & {*settings.tuning_seeds}):
        raise InputError(
            f"seed {both[0]} is in both seeds and tuning_seeds; a setting would be reported on "
            "the very run that made it look best"
        )
    if not settings.tuning_seeds and len(_settled(sweep)) < len(sweep.candidates):
        raise InputError("[tune] needs seeds of its own, as in tuning_seeds = [0, 1]")
    if settings.tuning_seeds and not sweep.tuned:
        raise InputError("tuning_seeds needs a [tune] table, with a list of values for each key")
    seeds = settings.seeds + settings.tuning_seeds
    for seed in (min(seeds), max(seeds)):
        sweep.candidates[0][0].scenario.with_values({"seed": seed})


def _baseline(sweep: Sweep, in_file: Written) -> dict[str, Label]:
    """If `--set` took the baseline's value out of the sweep, the first that is left serves."""
    baseline = {}
    for key, value in in_file.baseline.items():
        if key not in sweep.labels:
            raise InputError(f"baseline: {key} is not swept")
        label = sweep.label(key, value)
        if label is None and sweep.written.axes[key] == in_file.axes[key]:
            raise InputError(f"baseline: {key} = {spelled(value)} is not among the swept values")
        baseline[key] = sweep.labels[key][0] if label is None else label
    return baseline or {key: sweep.labels[key][0] for key in names.rivals_first(sweep.labels)[:1]}
