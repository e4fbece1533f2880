"""A table's columns, and the roles for which a reader wants them."""

from dataclasses import dataclass, field

import numpy as np

from netsim.traces.log import quoted
from netsim.traces.tables.layout import is_value
from netsim.traces.tables.units import NO_UNITS, Units


@dataclass(frozen=True)
class Role:
    """What a reader wants from a column, and the names by which headers know it."""

    meaning: str
    names: tuple[str, ...]
    """Groups of names, best first, in lower case and without punctuation or unit."""
    units: Units = NO_UNITS
    key: str | None = None
    """The option that chooses the column."""
    bounds: tuple[float, float] = (0, np.inf)
    """The values that are possible, in the unit that we compute in."""
    nothing: str = ""
    """A cell that stands for 0."""

    def rank(self, header: str) -> int | None:
        """The best group that holds this name. With '+' a name needs a unit; '+' is only one."""
        stem, unit = self.units.split(header)
        forms = {stem, f"{stem}+"} if unit and len(header) > 1 else {stem}
        return next((i for i, names in enumerate(self.names) if forms & {*names.split()}), None)


@dataclass(frozen=True)
class Column:
    """A column, with its cells in the first rows of data. Without a header, its name is empty."""

    index: int
    name: str
    cells: tuple[str, ...] = field(compare=False)

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")

    @property
    def sample(self) -> list[str]:
        """The first cells that are not empty."""
        return list(filter(None, self.cells))

    @property
    def words(self) -> set[str]:
        return {cell.lower() for cell in self.sample}

    @property
    def holds_values(self) -> bool:
        """Whether it holds mostly numbers or times."""
        return 2 * sum(map(is_value, self.sample)) > len(self.sample)
