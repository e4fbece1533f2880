"""The tables of docs/validation.md. The tests hold the same cases to their tolerances."""

from pathlib import Path

from experiments.tables import save_markdown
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
    save_markdown(target / "validation.md", Check.HEADER, errors)
    dropouts = map(calibration.row, calibration.PRESETS)
    save_markdown(target / "calibration.md", calibration.HEADER, dropouts)
