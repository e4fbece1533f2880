"""What a study file and `--set` say, before any of it is checked as a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from netsim.errors import InputError
from scenarios.config import keys
from scenarios.config.files import SCENARIO_PRESETS, find, read_toml
from scenarios.config.loading import read_values
from scenarios.config.schema import Scenario
from scenarios.studies.schema import StudySettings, Values

_TABLES = ("scenario", "set", "sweep", "baseline")
_KEYS = [*_TABLES, *StudySettings.model_fields]


@dataclass(frozen=True)
class Written:
    """A study by dotted keys, with its paths made absolute."""

    settings: dict[str, Any]
    fixed: Values
    sweep: dict[str, list[Any]]
    baseline: Values

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with keys of the study or the scenario changed, and a name that says so.

        A swept key stays swept, over the value or values given.
        """
        own = {key: value for key, value in values.items() if key in StudySettings.model_fields}
        changes = keys.flatten(Scenario, {k: v for k, v in values.items() if k not in own})
        if "seed" in changes:
            own["seeds"] = changes.pop("seed")
        if "seeds" in own:
            own["seeds"] = _as_list(own["seeds"])
        swept = {k: _swept(k, _as_list(changes.pop(k)), None) for k in self.sweep if k in changes}
        name = self.settings["name"]
        shown = {key: _shown(value) for key, value in (own | changes | swept).items()}
        named = {"name": f"{name}{keys.suffix(shown)}"} if shown else {}
        return replace(
            self,
            settings=self.settings | named | own,
            fixed=keys.merge(self.fixed, changes),
            sweep=self.sweep | swept,
        )


def read_study(path: Path) -> Written:
    table = read_toml(path)
    try:
        return _interpret(table, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _interpret(table: dict[str, Any], path: Path) -> Written:
    if "scenario" not in table:
        raise InputError(
            'a study names its scenario, as in scenario = "haps_200"; '
            "if this is a scenario, start it with `hapsfl run`"
        )
    for key in table:
        if key not in _KEYS:
            hint = keys.did_you_mean(key, _KEYS) or "; scenario keys go under [set] or [sweep]"
            raise InputError(f"unknown key {key}{hint}")

    folder = path.parent
    changes, lists, baseline = (_scenario_keys(table, name, folder) for name in _TABLES[1:])
    if "seed" in changes | lists:
        raise InputError("give the seeds above the tables, as in seeds = [42, 43]")
    for key in lists:
        if key in changes:
            raise InputError(f"{key} is under both [set] and [sweep]")
        if key in ("name", "description", "export.report"):
            raise InputError(f"sweep: {key} changes no result, so it cannot be swept")
    return Written(
        settings={"name": path.stem} | {k: v for k, v in table.items() if k not in _TABLES},
        fixed=keys.merge(_scenario(table, folder), changes),
        sweep={key: _swept(key, values, folder) for key, values in lists.items()},
        baseline=baseline,
    )


def _scenario(table: dict[str, Any], folder: Path) -> Values:
    if isinstance(table["scenario"], str):
        return read_values(find(table["scenario"], SCENARIO_PRESETS, folder))
    return _scenario_keys(table, "scenario", folder)


def _scenario_keys(table: dict[str, Any], name: str, folder: Path) -> Values:
    inner = table.get(name, {})
    if not isinstance(inner, dict):
        raise InputError(f"{name} = {inner!r}: it should be a table of scenario keys")
    for key in inner:
        if key in _KEYS and key not in Scenario.model_fields:
            raise InputError(f"{key} is a key of the study, so it goes above [{name}]")
    return keys.flatten(Scenario, inner, folder)


def _swept(key: str, values: Any, folder: Path | None) -> list[Any]:
    if not isinstance(values, list) or not values:
        raise InputError(f"sweep: {key} = {values!r}: it should be a list of one value or more")
    if any(isinstance(value, Mapping) for value in values):
        raise InputError(f"sweep: {key} lists tables; sweep each key inside them by itself")
    return [keys.flatten(Scenario, {key: value}, folder)[key] for value in values]


def _as_list(value: Any) -> list[Any]:
    """A shell strips the quotes from ["a","b"], so [a,b] and a,b are lists too."""
    if isinstance(value, str):
        items = value.removeprefix("[").removesuffix("]").split(",")
        return [keys.parse_assignment(f"item={item}")[1] for item in items]
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _shown(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return "+".join(Path(str(item)).name for item in value)
