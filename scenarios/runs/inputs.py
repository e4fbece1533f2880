"""What decides a run: its keys, the files and the code that they name, and the hashes of those."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.parts import Named, fingerprints, is_object, is_reference, label
from scenarios.config import keys
from scenarios.config.schema import Labels, Scenario
from scenarios.results.seals import sha256

#: Raising these continues a run. Nothing but its end depends on them.
LENGTH_KEYS = ("training.rounds", "training.time_budget_s")


def input_files(scenario: Scenario) -> dict[str, Path]:
    """The traces and tables by the key that names each. Data sets and code are not among them."""
    return {
        key: Path(value)
        for key, value in scenario.values().items()
        if key.endswith(("trace.path", "table.path")) and value != "none" and _is_ours(key)
    }


def input_hashes(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each of those files, and the fingerprints of all the user's code."""
    hashes = {key: _sha256(key, path) for key, path in input_files(scenario).items()}
    for entry, mark in fingerprints(scenario.labelling()).items() if scenario.labels_from else ():
        if entry.split()[0] in scenario.labels_from:
            hashes[f"{keys.LABELS_FROM}.{entry}"] = mark
    return hashes | fingerprints(scenario)


def deciding_values(scenario: Scenario) -> dict[str, Any]:
    """The keys that decide a run's tables. Files and objects count by their hashes, not here."""
    values = scenario.values()
    values |= {key: "a file" for key in (*input_files(scenario), "data.path") if key in values}
    for key, reference in _code(values).items():
        if is_object(reference) or reference.rpartition(":")[0].endswith(".py"):
            values[key] = label(reference)
    return {k: v for k, v in values.items() if k not in (*Labels.model_fields, "export.report")}


def is_longer(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> bool:
    """Whether our values raise a limit on the run's length, and lower none."""
    limits = [(ours.get(key, math.inf), theirs.get(key, math.inf)) for key in LENGTH_KEYS]
    return all(new >= old for new, old in limits) and any(new > old for new, old in limits)


def _code(values: Mapping[str, Any]) -> dict[str, str]:
    parts = [key for key, field in keys.fields(Scenario).items() if Named.marks(field)]
    named = (*parts, *(f"{keys.LABELS_FROM}.{key}" for key in parts))
    return {key: values[key] for key in named if is_reference(values.get(key, ""))}


def _is_ours(key: str) -> bool:
    """An option of the user's may be called anything."""
    return key.removeprefix(f"{keys.LABELS_FROM}.") in keys.fields(Scenario)


def _sha256(key: str, path: Path) -> str:
    try:
        return sha256(path)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
