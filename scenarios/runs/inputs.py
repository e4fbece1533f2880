"""The files that a scenario names, and their hashes."""

import importlib.util
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.parts.plugins import is_reference
from scenarios.config.keys import CODE_KEYS
from scenarios.config.schema import Labels, Scenario
from scenarios.results.seals import sha256


def input_files(scenario: Scenario) -> dict[str, Path]:
    """The traces, tables and Python files by the key that names each. The data set is not one."""
    files = {}
    for key, value in scenario.values().items():
        if key.endswith(("trace.path", "table.path")):
            files[key] = Path(value)
        elif key in CODE_KEYS and (source := value.rpartition(":")[0]).endswith(".py"):
            files[key] = Path(source)
    return files


def input_hashes(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each of those files, and of the module that a `module:name` stands for."""
    files, values = input_files(scenario), scenario.values()
    for key in CODE_KEYS:
        if key not in files and is_reference(values[key]) and (path := _module_file(values[key])):
            files[key] = path
    return {key: _sha256(key, path) for key, path in files.items()}


def deciding_values(scenario: Scenario) -> dict[str, Any]:
    """The keys that decide a run's tables. A file counts by content, so its path is left out."""
    values = scenario.values()
    for key in (*input_files(scenario), "data.path"):
        if key in values:
            values[key] = values[key].rpartition(":")[2] if key in CODE_KEYS else "a file"
    return {k: v for k, v in values.items() if k not in (*Labels.model_fields, "export.report")}


def _module_file(reference: str) -> Path | None:
    try:
        spec = importlib.util.find_spec(reference.rpartition(":")[0])
    except (ImportError, ValueError):
        return None  # Loading it gives the better message.
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def _sha256(key: str, path: Path) -> str:
    try:
        return sha256(path)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
