"""What a study file and `--set` say, before any of it is checked as a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from netsim.errors import InputError
from scenarios.config import keys
from scenarios.config.files import SCENARIO_PRESETS, find, read_toml
from scenarios.config.loading import read_values
from scenarios.config.schema import Scenario
from scenarios.results.comparing.names import VARIANT, describe
from scenarios.studies.plan.schema import StudySettings, Values
from scenarios.studies.plan.variants import Variant

_TABLES = ("scenario", "set", "sweep", "tune", "variants", "baseline")
_KEYS = [*_TABLES, *StudySettings.model_fields]
_NO_RESULT = ("name", "description", "export.report")
ROUNDS, BUDGET = "training.rounds", "training.time_budget_s"
_MOST_ROUNDS = 100_000

#: Lists of values by dotted scenario key.
Lists = dict[str, list[Any]]


@dataclass(frozen=True)
class Written:
    """A study by dotted keys, with its paths made absolute."""

    settings: dict[str, Any]
    fixed: Values
    sweep: Lists
    tune: Lists
    variants: dict[str, Variant]
    baseline: Values
    asked: frozenset[str]
    """The keys of `fixed` that the study sets, and does not inherit from its scenario."""

    @property
    def axes(self) -> Lists:
        """All that makes groups: the variants' names, and the swept keys."""
        return ({VARIANT: list(self.variants)} if self.variants else {}) | self.sweep

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with keys of the study or the scenario changed, and a name that says so.

        A swept or tuned key stays so, over the value or values given. `variant` picks variants.
        """
        own = {k: v for k, v in values.items() if k in (*StudySettings.model_fields, VARIANT)}
        changes = keys.flatten(Scenario, {k: v for k, v in values.items() if k not in own})
        if "seed" in changes:
            own["seeds"] = changes.pop("seed")
        own |= {k: _as_list(own[k]) for k in ("seeds", "tuning_seeds", VARIANT) if k in own}
        swept, tuned = (
            {k: _listed(name, k, _as_list(changes.pop(k)), None) for k in lists if k in changes}
            for name, lists in (("sweep", self.sweep), ("tune", self.tune))
        )
        shown = {key: _shown(value) for key, value in (own | changes | swept | tuned).items()}
        variants = self._picked(own.pop(VARIANT, list(self.variants)))
        for name, variant in variants.items():
            if clash := [key for key in changes if key in variant.values | variant.tune]:
                raise InputError(f"--set {clash[0]}: the variant {name} sets this key for itself")
        return replace(
            self,
            settings=self.settings | self._renamed(shown) | own,
            fixed=keys.merge(self.fixed, changes),
            sweep=self.sweep | swept,
            tune=self.tune | tuned,
            variants=variants,
            asked=self.asked | {*changes},
        )

    def until_its_budget(self) -> Self:
        """A time budget for all runs replaces the rounds that the study only inherited."""
        lists = self.sweep | self.tune | {key: [self.fixed.get(key)] for key in self.asked}
        budgets = [
            budget
            for variant in self.variants.values() or [Variant()]
            for budget in (lists | {k: [v] for k, v in variant.values.items()}).get(BUDGET, [None])
        ]
        if ROUNDS in self.asked or not all(isinstance(b, int | float) for b in budgets):
            return self
        return replace(self, fixed=self.fixed | {ROUNDS: _MOST_ROUNDS})

    def _picked(self, names: list[Any]) -> dict[str, Variant]:
        for name in map(str, names):
            if name not in self.variants:
                hint = keys.did_you_mean(name, list(self.variants))
                raise InputError(f"this study has no variant {name}{hint}")
        return {name: self.variants[name] for name in map(str, names)}

    def _renamed(self, changes: Values) -> dict[str, str]:
        """The file's description may no longer be true."""
        name = self.settings["name"]
        changed = {k: v for k, v in changes.items() if k not in ("name", "description")}
        described = {"description": f"{name}, with {describe(changed)}"} if changed else {}
        return {"name": f"{name}{keys.suffix(changes)}"} | described if changes else {}


def read_study(path: Path) -> Written:
    table = read_toml(path)
    try:
        return interpret({"name": path.stem} | table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def interpret(table: dict[str, Any], folder: Path) -> Written:
    """A study file's content. Its paths are relative to `folder`."""
    if "scenario" not in table:
        raise InputError(
            'a study names its scenario, as in scenario = "haps_200"; '
            "if this is a scenario, start it with `hapsfl run`"
        )
    for key in table:
        if key not in _KEYS:
            hint = keys.did_you_mean(key, _KEYS) or "; scenario keys go under [set] or [sweep]"
            raise InputError(f"unknown key {key}{hint}")

    changes = _scenario_keys("set", table.get("set", {}), folder)
    sweep, tune = (_lists(name, table.get(name, {}), folder) for name in ("sweep", "tune"))
    _require_apart({"set": changes, "sweep": sweep, "tune": tune})
    variants = {
        name: _variant(f"variants.{name}", inner, sweep, tune, folder)
        for name, inner in _table("variants", table.get("variants", {})).items()
    }
    _require_told_apart(variants)
    settings = _with_lists({key: value for key, value in table.items() if key not in _TABLES})
    fixed = keys.merge(_scenario(table["scenario"], folder), changes)
    baseline = _baseline(table.get("baseline", {}), bool(variants), folder)
    return Written(settings, fixed, sweep, tune, variants, baseline, frozenset(changes))


def _scenario(scenario: Any, folder: Path) -> Values:
    if isinstance(scenario, Scenario):
        return scenario.values()
    if isinstance(scenario, str | Path):
        return read_values(find(scenario, SCENARIO_PRESETS, folder))
    return _scenario_keys("scenario", scenario, folder)


def _variant(name: str, table: Any, sweep: Lists, tune: Lists, folder: Path) -> Variant:
    table = _table(name, table)
    label, colour = table.pop("label", None), table.pop("colour", table.pop("color", None))
    if idle := [key for key in _NO_RESULT if key in table]:
        raise InputError(f"{name}: a variant cannot set {idle[0]}; its name in figures is `label`")
    own_tune = _lists(f"{name}.tune", table.pop("tune", {}), folder)
    try:
        variant = Variant(_scenario_keys(name, table, folder), own_tune, label, colour)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if clash := [key for key in variant.values if key in tune]:
        raise InputError(
            f"{clash[0]} is under both [{name}] and [tune]; to keep this variant at one value, "
            f"list it alone under [{name}.tune]"
        )
    _require_apart({name: variant.values, f"{name}.tune": own_tune, "sweep": sweep})
    return variant


def _require_told_apart(variants: dict[str, Variant]) -> None:
    """A legend has one entry a label."""
    names: dict[str, str] = {}
    for name, variant in variants.items():
        shown = name if variant.label is None else variant.label
        if names.setdefault(shown, name) != name:
            raise InputError(f"the variants {names[shown]} and {name} are both labelled {shown!r}")


def _baseline(baseline: Any, has_variants: bool, folder: Path) -> Values:
    if has_variants and isinstance(baseline, str):
        return {VARIANT: baseline}
    table = _table("baseline", baseline)
    variant = {VARIANT: table.pop(VARIANT)} if VARIANT in table else {}
    return variant | _scenario_keys("baseline", table, folder)


def _table(name: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{name} = {table!r}: it should be a table")
    return {str(key): value for key, value in table.items()}


def _scenario_keys(name: str, table: Any, folder: Path) -> Values:
    for key in (inner := _table(name, table)):
        if key in _KEYS and key not in Scenario.model_fields:
            raise InputError(f"{key} is a key of the study, so it goes above [{name}]")
        if key == "seed" and name != "scenario":
            raise InputError("give the seeds above the tables, as in seeds = [42, 43]")
    return keys.flatten(Scenario, inner, folder)


def _lists(name: str, table: Any, folder: Path) -> Lists:
    lists = _scenario_keys(name, _with_lists(table), folder)
    return {key: _listed(name, key, values, folder) for key, values in lists.items()}


def _with_lists(value: Any) -> Any:
    """From Python, a tuple, a range or an array serves as a list."""
    if isinstance(value, Mapping):
        return {key: _with_lists(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def _listed(name: str, key: str, values: Any, folder: Path | None) -> list[Any]:
    if key in _NO_RESULT:
        raise InputError(f"{name}: {key} changes no result, so it cannot be swept")
    if not isinstance(values, list) or not values:
        raise InputError(f"{name}: {key} = {values!r}: it should be a list of one value or more")
    if any(isinstance(value, Mapping) for value in values):
        raise InputError(f"{name}: {key} lists tables; sweep each key inside them by itself")
    return [keys.flatten(Scenario, {key: value}, folder)[key] for value in values]


def _require_apart(tables: Mapping[str, Mapping[str, Any]]) -> None:
    homes: dict[str, str] = {}
    for name, table in tables.items():
        for key in table:
            if homes.setdefault(key, name) != name:
                raise InputError(f"{key} is under both [{homes[key]}] and [{name}]")


def _as_list(value: Any) -> list[Any]:
    """A shell strips the quotes from ["a","b"], so [a,b] and a,b are lists too."""
    if isinstance(value, str):
        items = value.removeprefix("[").removesuffix("]").split(",")
        return [keys.parse_assignment(f"item={item}")[1] for item in items]
    value = _with_lists(value)
    return value if isinstance(value, list) else [value]


def _shown(value: Any) -> Any:
    if isinstance(value, list):
        return "+".join(Path(str(item)).name for item in value)
    return value if isinstance(value, bool | int | float) else Path(str(value)).name
