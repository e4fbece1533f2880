"""The values that a study sweeps, and the groups of runs that they make."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.config import keys
from scenarios.config.schema import Scenario
from scenarios.results.storage import safe_name
from scenarios.studies.schema import Values

#: How a swept value appears in tables and figures. The labels of one key are of one type.
Label = str | float | int | bool

_LONGEST_NAME = 120


@dataclass(frozen=True)
class Group:
    """The runs that differ only in their seed."""

    labels: dict[str, Label]
    scenario: Scenario

    def run_name(self, seed: int) -> str:
        """It depends on no other group, so a run keeps its folder when the study grows."""
        exact = "".join(f"{key}={spelled(label)}-" for key, label in sorted(self.labels.items()))
        name = exact and safe_name(exact)[:_LONGEST_NAME]
        if name != exact.lower():  # Some file systems ignore case.
            name += f"{hashlib.sha256(exact.encode()).hexdigest()[:8]}-"
        return f"{name}seed={seed}"


class Sweep:
    """Every combination of some keys' values, each checked as a scenario."""

    def __init__(self, fixed: Values, written: Mapping[str, list[Any]]) -> None:
        self._fixed = fixed
        self._first = {key: values[0] for key, values in written.items()}
        #: As the schema reads them, so that 4 and 4.0 are one value, and "Oort" and "oort" too.
        self.values = {key: [self._read(key, v) for v in values] for key, values in written.items()}
        self.labels = {key: _labels(key, values) for key, values in self.values.items()}
        self.groups = [
            Group(labels, self._scenario(values))
            for labels, values in zip(_product(self.labels), _product(self.values), strict=True)
        ]

    def label(self, key: str, value: Any) -> Label | None:
        """The label of a value as the user wrote it, or None if that value is not swept."""
        labels = (
            label
            for label, swept in zip(self.labels[key], self.values[key], strict=True)
            if swept == self._read(key, value)
        )
        return next(labels, None)

    def _read(self, key: str, value: Any) -> Any:
        return self._scenario(self._first | {key: value}).values().get(key)

    def _scenario(self, swept: Values) -> Scenario:
        with naming_group(swept):
            return keys.build(Scenario, keys.merge(self._fixed, swept))


def spelled(value: Any) -> str:
    """A value as one would type it after `--set KEY=`."""
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {spelled(value)}" for key, value in values.items())


@contextmanager
def naming_group(values: Mapping[str, Any]) -> Iterator[None]:
    """Add to an `InputError` which group it is about."""
    try:
        yield
    except InputError as error:
        where = f" (in the runs with {describe(values)})" if values else ""
        raise InputError(f"{error}{where}") from None


def _product(lists: Mapping[str, list[Any]]) -> list[Values]:
    return [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]


def _labels(key: str, values: list[Any]) -> list[Any]:
    """Numbers stay numbers, a file goes by its own name if that is enough, and the rest is text."""
    kinds = set(map(type, values))
    labels: list[Any] = list(map(spelled, values))
    if kinds in ({bool}, {int}):
        labels = values
    elif kinds <= {int, float}:
        labels = list(map(float, values))
    elif key.endswith(".path") or key in keys.CODE_KEYS:
        labels = _shortest_endings([Path(label) for label in labels])
    require_distinct(f"sweep: {key}", labels)
    return labels


def _shortest_endings(paths: list[Path]) -> list[str]:
    """As few of the last parts of each path as tell them all apart."""
    for count in range(1, max(len(path.parts) for path in paths) + 1):
        endings = [Path(*path.parts[-count:]).as_posix() for path in paths]
        if len(set(endings)) == len(set(paths)):
            break
    return endings


def require_distinct(what: str, values: list[Any]) -> None:
    """A run that counted twice would narrow the intervals."""
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{what} lists {spelled(value)} twice")
        seen.add(value)
