"""The tables of docs/validation.md. The tests hold the same cases to their tolerances."""

from collections.abc import Iterable
from pathlib import Path

from experiments.validation import access, calibration, fading, learning, movement, radio, traffic
from experiments.validation.check import Check

CHECKS = {
    name: value
    for module in (radio, fading, traffic, access, movement, learning)
    for name, value in vars(module).items()
    if isinstance(value, Check)
}


def publish(studies: Path, target: Path) -> None:
    """It needs no study."""
    errors = [check.row(check.cases()) for check in CHECKS.values()]
    _write(target / "validation.md", Check.HEADER, errors)
    dropouts = map(calibration.row, calibration.PRESETS)
    _write(target / "calibration.md", calibration.HEADER, dropouts)


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


def _write(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    path.write_text(line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows)), "utf-8")
