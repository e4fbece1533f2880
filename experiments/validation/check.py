"""A row of the validation table: a mechanism, its reference, and the cases that compare them."""

import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text("utf-8"))

#: A smaller error is not spelt out, so that the table does not follow a machine's rounding.
_LEAST_SHOWN = 0.001


@dataclass(frozen=True)
class Case:
    """Our values and the reference's, with the tolerance that the tests allow."""

    ours: ArrayLike
    expected: ArrayLike
    abs: float = 0.0
    rel: float = 0.0


Cases = Iterable[Case]


@dataclass(frozen=True)
class Check:
    """With the unit `%` the error is relative. With `points` it is a difference of shares."""

    HEADER: ClassVar = ["Mechanism", "Reference", "Largest error"]

    mechanism: str
    reference: str
    unit: str
    sampled: bool
    cases: Callable[[], Cases]

    def row(self, cases: Cases) -> list[str]:
        error = np.max([self._error(case) for case in cases])
        shown = f"<{_LEAST_SHOWN}" if error < _LEAST_SHOWN else f"{float(f'{error:.2g}'):g}"
        unit = self.unit if self.unit in ("%", "°", "") else f" {self.unit}"
        return [self.mechanism, self.reference, shown + unit + "†" * self.sampled]

    def _error(self, case: Case) -> float:
        error = np.subtract(case.ours, case.expected)
        if self.unit == "%":
            error = error / case.expected
        return np.abs(error).max() * {"%": 100, "points": 100, "ms": 1000}.get(self.unit, 1)


def check(
    mechanism: str, reference: str, unit: str, *, sampled: bool = False
) -> Callable[[Callable[[], Cases]], Check]:
    """Makes a row of a function that gives its cases. A `sampled` error holds sampling noise."""
    return lambda cases: Check(mechanism, reference, unit, sampled, cases)


def published(group: str, ours: Callable[[dict[str, Any]], ArrayLike]) -> Cases:
    """A case for each row of a group in published.toml."""
    for row in PUBLISHED[group]:
        yield Case(ours(row), row["expected"], row.get("abs", 0), row.get("rel", 0))
