"""A named group of a study, which may differ from the others in several keys."""

from dataclasses import dataclass, field
from typing import Any

from netsim.errors import InputError
from scenarios.studies.plan.schema import Values


@dataclass(frozen=True)
class Variant:
    values: Values = field(default_factory=dict)
    tune: dict[str, list[Any]] = field(default_factory=dict)
    """Keys that only this variant tunes, or tunes over values of its own."""
    label: str | None = None
    """Its name in figures and tables, with any mathtext between dollar signs."""
    colour: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.label, str | None):
            raise InputError(f"label = {self.label!r}: it should be text")
        if self.label and _lost_a_backslash(self.label):
            raise InputError(
                f"label = {self.label!r}: a backslash was read as an escape; write a label with "
                "mathtext in single quotes in TOML, and as a raw string in Python"
            )
        if self.colour is not None:
            from matplotlib.colors import is_color_like

            if not (isinstance(self.colour, str) and is_color_like(self.colour)):
                raise InputError(f'colour = {self.colour!r}: give one such as "#0072B2" or "teal"')

    @property
    def look(self) -> dict[str, str]:
        given = {"label": self.label, "colour": self.colour}
        return {name: value for name, value in given.items() if value is not None}


def _lost_a_backslash(label: str) -> bool:
    r"""Between double quotes, \tau begins with a tab and \nu with a line's end."""
    return not all(formula.isprintable() for formula in label.split("$")[1:-1:2])
