"""The values that a study sweeps and tunes, and the groups of runs that they make."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.parts import is_object, is_reference, label
from scenarios.config import keys
from scenarios.config.schema import Scenario
from scenarios.results.comparing.names import VARIANT, Label, combinations, describe, spelled
from scenarios.studies.plan.file import Lists, Written
from scenarios.studies.plan.schema import Values
from scenarios.studies.plan.variants import Variant

#: The beginnings of the keys that say who the users are and what data there is. Labels dealt to
#: one population would mean nothing to another.
_POPULATION = ("users.", "traffic.trace.", "data.")
_DEVICES = ("users.tx_power_dbm", "users.cpu_")


@dataclass(frozen=True)
class Group:
    """The runs that differ only in their seed."""

    labels: dict[str, Label]
    tuned: dict[str, Label]
    scenario: Scenario


class Sweep:
    """Every combination of the variants and some keys' values, each checked as a scenario."""

    def __init__(self, written: Written, shared_labels: bool) -> None:
        self.written, self._shared_labels = written, shared_labels
        self._first = {key: values[0] for key, values in written.axes.items()}
        #: As the schema reads them, so that 4 and 4.0 are one value, and "Oort" and "oort" too.
        self.values = {key: [self._read(key, v) for v in row] for key, row in written.axes.items()}
        self.labels = {key: _labels(key, values) for key, values in self.values.items()}
        for key, labels in self.labels.items():
            require_distinct(f"sweep: {key}", labels)

        self._grids = {name: self._grid(name) for name in written.variants or [None]}
        self._tried: Lists = {}
        for grid in self._grids.values():
            for key, values in grid.items():
                tried = self._tried.setdefault(key, [])
                tried += [value for value in values if value not in tried]
        #: The labels of each tuned key's values, whichever variant tries them.
        self.tuned = {key: _labels(key, values) for key, values in self._tried.items()}
        rows = zip(combinations(self.labels), combinations(self.values), strict=True)
        #: For each group, the settings that tuning chooses from. Without tuning there is one.
        self.candidates = [self._candidates(labels, values) for labels, values in rows]

    @property
    def varying(self) -> set[str]:
        """The scenario keys in which runs may differ."""
        own = (key for variant in self.written.variants.values() for key in variant.values)
        return {*self.written.sweep, *self.tuned, *own}

    def unswept(self, changes: Values | None = None) -> Scenario | None:
        """The scenario under `[set]` alone, or None if it is possible only with a swept key."""
        try:
            return keys.build(Scenario, keys.merge(self.written.fixed, changes or {}))
        except InputError:
            return None

    def label(self, key: str, value: Any) -> Label | None:
        """The label of a value as the user wrote it, or None if that value is not swept."""
        read, values = self._read(key, value), self.values[key]
        return self.labels[key][values.index(read)] if read in values else None

    def _variant(self, where: Values) -> Variant:
        return self.written.variants.get(where.get(VARIANT, ""), Variant())

    def _read(self, key: str, value: Any, where: Values | None = None) -> Any:
        if key == VARIANT:
            return value
        where = self._first | (where or {})
        grid = self.written.tune | self._variant(where).tune
        first = {key: values[0] for key, values in grid.items()}
        return self._scenario(where | first | {key: value}).values().get(key)

    def _grid(self, variant: str | None) -> Lists:
        where = {} if variant is None else {VARIANT: variant}
        grid = self.written.tune | self._variant(where).tune
        grid = {key: [self._read(key, v, where) for v in values] for key, values in grid.items()}
        for key, values in grid.items():
            require_distinct(f"tune: {key}", _labels(key, values))
        return grid

    def _candidates(self, labels: dict[str, Label], swept: Values) -> list[Group]:
        return [
            Group(
                labels,
                {key: self.tuned[key][self._tried[key].index(v)] for key, v in tuned.items()},
                self._paired(swept | tuned),
            )
            for tuned in combinations(self._grids[swept.get(VARIANT)])
        ]

    def _changes(self, where: Values) -> Values:
        return self._variant(where).values | {k: v for k, v in where.items() if k != VARIANT}

    def _scenario(self, where: Values) -> Scenario:
        with naming_group(where):
            return keys.build(Scenario, keys.merge(self.written.fixed, self._changes(where)))

    def _paired(self, where: Values) -> Scenario:
        """With the labels that its users would get in the unswept scenario."""
        population = {
            key: value
            for key, value in self._changes(where).items()
            if key.startswith(_POPULATION) and not key.startswith(_DEVICES)
        }
        scenario = self._scenario(where)
        is_shared = self._shared_labels and scenario.data.coupling == "measured"
        unswept = self.unswept(population) if is_shared else None
        return scenario.with_labels_from(unswept) if unswept else scenario


@contextmanager
def naming_group(values: Mapping[str, Any]) -> Iterator[None]:
    """Add to an `InputError` which group it is about."""
    try:
        yield
    except InputError as error:
        where = f" (in the runs with {describe(values)})" if values else ""
        raise InputError(f"{error}{where}") from None


def _labels(key: str, values: list[Any]) -> list[Any]:
    """Numbers stay numbers, and a file or an object goes by its own name if that is enough."""
    kinds = set(map(type, values))
    labels: list[Any] = list(map(spelled, values))
    if kinds in ({bool}, {int}):
        return values
    if kinds <= {int, float}:
        return list(map(float, values))
    short = [label(text) if is_object(text) else text for text in labels]
    labels = [
        name if short.count(name) == 1 else text for name, text in zip(short, labels, strict=True)
    ]
    if key.endswith(".path") or (".options." not in key and any(map(is_reference, labels))):
        return _shortest_endings([Path(text) for text in labels])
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
