"""From a preset's name or a file to a checked scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.config import keys
from scenarios.config.files import SCENARIO_PRESETS, find, read_toml
from scenarios.config.schema import Scenario


def load(name: str | Path, values: Mapping[str, Any] | None = None) -> Scenario:
    """A preset or a scenario file, with any dotted keys in `values` changed.

    Raises `InputError`, which names the key, if the result is not a possible scenario.
    """
    written = read_values(find(name, SCENARIO_PRESETS))
    return keys.build(Scenario, keys.changed(written, keys.flatten(Scenario, values or {})))


def read_values(path: Path, extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The dotted keys of a scenario file and of all that it extends, not yet checked."""
    if path in extended_by:
        loop = " -> ".join(step.name for step in (*extended_by, path))
        raise InputError(f"extends goes round in a loop: {loop}")
    table = read_toml(path)
    if not table:
        raise InputError(f'{path} has no keys; a scenario may start with extends = "haps_200"')
    parent = table.pop("extends", None)
    try:
        own = keys.flatten(Scenario, table, path.parent)
        if parent is not None and not isinstance(parent, str):
            raise InputError(f"extends = {parent!r}: it should be a preset's or a file's name")
        parent_path = None if parent is None else find(parent, SCENARIO_PRESETS, path.parent)
    except InputError as error:
        hint = "; if this is a study, start it with `hapsfl study`" if "scenario" in table else ""
        raise InputError(f"{path}: {error}{hint}") from None
    inherited = read_values(parent_path, (*extended_by, path)) if parent_path else {}
    return keys.merge(inherited, {"name": path.stem, "description": ""}, own)
