"""Each mechanism is within its tolerance of its reference, and the manual shows that error."""

import numpy as np
import pytest

from experiments.tables import line
from experiments.validation import CHECKS, calibration
from experiments.validation.check import Case, check
from tests.scenarios.small import ROOT

STALE = "run python -m experiments outputs docs/results validation"


def rows(name):
    return (ROOT / "docs/results" / name).read_text("utf-8").splitlines(keepends=True)[2:]


@pytest.mark.parametrize("name", CHECKS)
def test_a_mechanism_meets_its_reference(name):
    cases = list(CHECKS[name].cases())
    for case in cases:
        np.testing.assert_allclose(case.ours, case.expected, case.rel, case.abs, equal_nan=False)
    shown = dict(zip(CHECKS, rows("validation.md"), strict=True))
    assert line(CHECKS[name].row(cases)) == shown[name], STALE


def test_the_calibration_is_that_of_the_presets():
    shown = dict(zip(calibration.PRESETS, rows("calibration.md"), strict=True))
    assert line(calibration.row("haps_200")) == shown["haps_200"], STALE


@pytest.mark.parametrize(
    ("unit", "shown"), [("dB", "0.25 dB"), ("%", "20%"), ("points", "25 points"), ("ms", "250 ms")]
)
def test_a_row_shows_the_largest_error(unit, shown):
    cases = [Case([0.6, 4.0], [0.5, 4.0]), Case(9.75, 10.0)]
    assert check("a", "b", unit)(list).row(cases) == ["a", "b", shown]
