"""The one table reader. Open a `Table`, choose its columns, and read them as `Rows`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.errors import InputError
from netsim.traces.log import counted, quoted
from netsim.traces.settings import option
from netsim.traces.tables.cells import read_cells
from netsim.traces.tables.layout import SAMPLE_LINES, find_layout, is_value
from netsim.traces.tables.text import Text
from netsim.traces.tables.units import NO_UNITS, Units

_TOTALS = r"(?i)^((grand |sub)?totals?|sum|mean|average|avg|median|summe|gesamt) ?:?$"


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


class Table:
    """A text table of which only the first lines have been read."""

    def __init__(self, text: Text, roles: Sequence[Role]) -> None:
        self.text, self.log, self.file = text, text.log, text.log.file
        lines = next(self.text.blocks(), "").split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
        declared = re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0], re.IGNORECASE)
        if declared:
            lines[0] = ""
        self.layout = find_layout(
            lines,
            self.file.separator or (declared[1] if declared else None),
            lambda cell: any(role.rank(cell) is not None for role in roles),
            self.log,
        )
        self.every_column = [Column(i, c[0], c[1:]) for i, c in enumerate(self.layout.columns)]
        self.columns = [column for column in self.every_column if column.name or column.sample]
        self.has_header = any(column.name for column in self.columns)
        ignored = [
            self._chosen(name, Role("one to ignore", (), key="ignore_columns"))
            for name in filter(None, str(self.file.ignore_columns or "").split(","))
        ]
        self.filters = {
            self._chosen(name, Role("one that picks rows", (), key="where")): values
            for name, values in re.findall("([^=,]+)=([^,]*)", self.file.where or "")
        }
        self.columns = [column for column in self.columns if column not in ignored]

    def find(self, role: Role) -> Column | None:
        """The column that the user chose for a role, or else the one that the header names."""
        if role.key and (choice := getattr(self.file, role.key)) is not None:
            return self._chosen(str(choice), role)
        ranks = {column: role.rank(column.name) for column in self.columns}
        best = min((rank for rank in ranks.values() if rank is not None), default=None)
        if best is None:
            return None
        found = [column for column in ranks if ranks[column] == best]
        if len(found) > 1:
            raise self.ask(role, "several have a fitting name", found)
        return found[0]

    def need(self, role: Role) -> Column:
        if column := self.find(role):
            return column
        raise self.ask(role)

    def unused(self, used: Iterable[Column | None]) -> list[Column]:
        taken = {*used, *self.filters}
        return [column for column in self.columns if column not in taken]

    def ask(
        self, role: Role, cause: str | None = None, among: Sequence[Column] | None = None
    ) -> InputError:
        """The error that asks which column has a role."""
        cause = cause or ("no column has a known name" if self.has_header else "there is no header")
        fix = f"Set {option(role.key)} to one of" if role.key else "Keep only one of"
        listed = [
            f"{column} with {quoted(column.sample[0])}" if not column.name else str(column)
            for column in among or self.columns
        ]
        return self.log.error(
            f"which column is the {role.meaning}? {cause[0].upper()}{cause[1:]}. "
            f"{fix}: {', '.join(listed[:20])}{', ...' if listed[20:] else ''}"
        )

    def read(self, columns: Iterable[Column | None], spare: Sequence[Column] = ()) -> "Rows":
        """Read the columns that are used, and `spare` ones to look at, in the rows asked for."""
        used = [column for column in columns if column]
        for column in used:
            if used.count(column) > 1:
                raise self.log.error(f"{column} cannot serve twice; choose another for one use")
        # A footer's label is usually in the first column.
        wanted = {self.every_column[0], *used, *spare, *self.filters}
        rows = Rows(self, wanted, self.unused(used))
        for column in self.every_column:
            if column in wanted and not re.match(_TOTALS, column.cells[0]):  # or these are data
                rows.leave_out(rows.matches(column, _TOTALS), column, "the label of a summary")
        for column, values in self.filters.items():
            rows.pick(column, values)
        return rows

    def _chosen(self, choice: str, role: Role) -> Column:
        if (choice := choice.strip()).isdecimal():
            found = [column for column in self.every_column if str(column.index + 1) == choice]
        else:
            found = [column for column in self.columns if column.name == choice] or [
                column for column in self.columns if column.name.lower() == choice.lower()
            ]
        if len(found) != 1:
            count = "more than one" if found else "no"
            raise self.ask(role, f"there is {count} column {quoted(choice)}", found)
        return found[0]


class Rows:
    """The cells of some columns, and a record of which rows are left out and why.

    Arrays keep one entry for every row, good or bad, until `settle` says which to use.
    """

    def __init__(self, table: Table, wanted: set[Column], unused: list[Column]) -> None:
        self.table, self.file, self.log, self.unused = table, table.file, table.log, unused
        indices = sorted(column.index for column in wanted)
        # Free text in the last column, such as Wireshark's Info, may hold unquoted separators.
        last = table.every_column[-1]
        open_ended = last not in wanted and bool(last.sample) and not last.holds_values
        self._cells, self.odd = read_cells(table.text, table.layout, indices, open_ended)
        self._lines = self._cells["line"].to_numpy()
        self.good = np.ones(len(self._lines), bool)
        self.misshape = f"more or fewer cells than the table's {len(table.every_column)}"
        causes = {"comments": "a comment mark at the start", "misshapen": self.misshape}
        odd = [(self.odd[kind], cause) for kind, cause in causes.items()]
        self._faults = [(len(at), f"{cause} ({_listed(at)})") for at, cause in odd if at]
        self._unreadable = len(self.odd["misshapen"])

    def text(self, column: Column) -> pa.ChunkedArray:
        return self._cells[str(column.index)]

    def is_empty(self, column: Column) -> np.ndarray:
        return pc.equal(self.text(column), "").to_numpy()

    def matches(self, column: Column, pattern: str) -> np.ndarray:
        """Which rows are good and match a pattern."""
        return pc.match_substring_regex(self.text(column), pattern).to_numpy() & self.good

    def holds(self, column: Column, words: Iterable[str]) -> np.ndarray:
        among = pa.array([word.strip().lower() for word in words])
        return pc.is_in(pc.utf8_lower(self.text(column)), among).to_numpy()

    def values(self, column: Column) -> list[str]:
        """The distinct cells of the good rows, but for the empty one."""
        return list(filter(None, self.text(column).filter(self.good).unique().to_pylist()))

    def set_aside(self, others: np.ndarray, cause: str) -> None:
        """Leave out sound rows that are not what is being read."""
        self.log.left_out[cause] += int(np.sum(others & self.good))
        self.good &= ~others

    def pick(self, column: Column, values: str) -> None:
        """Keep the rows that have one of the `values`, as in 'a|b'."""
        self.set_aside(~self.holds(column, values.split("|")), f"where {column} is not {values}")
        if not self.good.any():
            raise self.log.error(f"no row has {quoted(values)} in {column}")

    def where(self, column: Column, among: np.ndarray) -> str:
        """The first good cell `among` some rows, for a message."""
        row = int(np.argmax(among & self.good))
        return f"line {self._lines[row]} has {quoted(self.text(column)[row].as_py())}"

    def leave_out(self, bad: np.ndarray, column: Column, cause: str) -> None:
        """Leave out the rows that have `cause`, such as 'a negative size', in a column."""
        bad = bad & self.good
        if not bad.any():
            return
        empty = bad & self.is_empty(column)
        if count := int(empty.sum()):
            self._faults.append((count, f"nothing in {column} ({_listed(self._lines[empty])})"))
            self._unreadable += int(np.isin(self._lines[empty], self.odd["uneven"]).sum())
        if count := int((bad & ~empty).sum()):
            example = self.where(column, bad & ~empty)
            self._faults.append((count, f"{cause} in {column} ({example})"))
            self._unreadable += count
        self.good &= ~bad

    def settle(self) -> np.ndarray:
        """Report the rows that were left out, free the text, and return which rows are good.

        A table with more unreadable rows than good ones has been misunderstood, and is refused.
        """
        good = int(self.good.sum())
        if good == 0 or self._unreadable > max(good, 5):
            count, fault = max(self._faults, default=(0, ""))
            raise self.log.error(
                f"{'too few rows' if good else 'no row'} can be read"
                + (f": {counted(count, 'row')} with {fault}" if count else "")
                + f". Check the choice of columns, {option('separator')} and {option('decimal')}"
            )
        self.log.used = good
        for count, fault in self._faults:
            self.log.unreadable(count, fault)
        if uneven := self._lines[self.good & np.isin(self._lines, self.odd["uneven"])].tolist():
            kept = counted(len(uneven), "row")
            self.log.warnings.append(f"kept {kept} with {self.misshape} ({_listed(uneven)})")
        if unused := [quoted(c.name) if c.name else str(c) for c in self.unused]:
            more = f" and {len(unused) - 12} more" if unused[12:] else ""
            self.log.notes.append(f"not used: {', '.join(unused[:12])}{more}")
        del self._cells
        pa.default_memory_pool().release_unused()
        return self.good


def _listed(lines: Sequence[int] | np.ndarray) -> str:
    first = ", ".join(str(int(line)) for line in lines[:5])
    return f"line{'s' if len(lines) > 1 else ''} {first}{', ...' if len(lines) > 5 else ''}"
