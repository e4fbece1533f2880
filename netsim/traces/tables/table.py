"""The one table reader. Open a `Table`, choose its columns, and read them as `Rows`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.errors import InputError
from netsim.traces.log import counted, quoted
from netsim.traces.settings import option
from netsim.traces.tables.cells import Cells, read_cells
from netsim.traces.tables.layout import SAMPLE_LINES, find_layout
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

    def rank(self, header: str) -> int | None:
        """The best group that holds this name. With '+' a name needs a unit; '+' is only one."""
        stem, unit = self.units.split(header)
        forms = {stem, f"{stem}+"} if unit and len(header) > 1 else {stem}
        return next((i for i, names in enumerate(self.names) if forms & {*names.split()}), None)


@dataclass(frozen=True)
class Column:
    index: int
    name: str

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")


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
        self.has_header = any(self.layout.header)
        self.columns = [
            Column(index, name)
            for index, name in enumerate(self.layout.header)
            if name or self.layout.sample_of(index)
        ]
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
        listed = [self._example(column) for column in among or self.columns]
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
        if unused := [quoted(c.name) if c.name else str(c) for c in self.unused(used)]:
            more = f" and {len(unused) - 12} more" if unused[12:] else ""
            self.log.unused = f"not used: {', '.join(unused[:12])}{more}"
        # A footer's label is usually in the first column.
        wanted = sorted({0, *(column.index for column in [*used, *spare, *self.filters])})
        rows = Rows(self, read_cells(self.text, self.layout, wanted))
        for index in wanted:
            if not re.match(_TOTALS, self.layout.sample[0][index]):  # or such words are data
                column = Column(index, self.layout.header[index])
                rows.leave_out(rows.matches(column, _TOTALS), column, "the label of a summary")
        for column, values in self.filters.items():
            rows.set_aside(
                ~rows.holds(column, values.split("|")), f"where {column} is not {values}"
            )
            if not rows.good.any():
                raise self.log.error(f"no row has {quoted(values)} in {column}")
        return rows

    def _chosen(self, choice: str, role: Role) -> Column:
        if (choice := choice.strip()).isdecimal():
            header = self.layout.header
            found = [Column(i, name) for i, name in enumerate(header) if str(i + 1) == choice]
        else:
            found = [column for column in self.columns if column.name == choice] or [
                column for column in self.columns if column.name.lower() == choice.lower()
            ]
        if len(found) != 1:
            count = "more than one" if found else "no"
            raise self.ask(role, f"there is {count} column {quoted(choice)}", found)
        return found[0]

    def _example(self, column: Column) -> str:
        cells = self.layout.sample_of(column.index)
        return f"{column} with {quoted(cells[0])}" if cells and not column.name else str(column)


class Rows:
    """The cells of some columns, and a record of which rows are left out and why.

    Arrays keep one entry for every row, good or bad, until `settle` says which to use.
    """

    def __init__(self, table: Table, cells: Cells) -> None:
        self.table = table
        self.file = table.file
        self.log = table.log
        self._cells = cells
        self._lines = np.concatenate(cells.lines)
        self.good = np.ones(len(self._lines), bool)
        self._shape = f"more or fewer cells than the table's {len(table.layout.header)}"
        causes = {"a comment mark at the start": cells.comments, self._shape: cells.misshapen}
        self._faults = [(len(at), f"{cause} ({_listed(at)})") for cause, at in causes.items() if at]
        self._unreadable = len(cells.misshapen)

    def text(self, column: Column) -> pa.ChunkedArray:
        return pa.chunked_array(self._cells.columns[column.index], pa.string())

    def is_empty(self, column: Column) -> np.ndarray:
        return pc.equal(self.text(column), "").to_numpy()

    def matches(self, column: Column, pattern: str) -> np.ndarray:
        return pc.match_substring_regex(self.text(column), pattern).to_numpy()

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

    def where(self, column: Column, row: int) -> str:
        """A cell, for a message."""
        return f"line {self._lines[row]} has {quoted(self.text(column)[row].as_py())}"

    def leave_out(self, bad: np.ndarray, column: Column, cause: str) -> None:
        """Leave out the rows that have `cause`, such as 'a negative size', in a column."""
        bad = bad & self.good
        if not bad.any():
            return
        self.good &= ~bad
        empty = bad & self.is_empty(column)
        if count := int(empty.sum()):
            self._faults.append((count, f"nothing in {column} ({_listed(self._lines[empty])})"))
            self._unreadable += int(np.isin(self._lines[empty], self._cells.uneven).sum())
        if count := int((bad & ~empty).sum()):
            example = self.where(column, int(np.argmax(bad & ~empty)))
            self._faults.append((count, f"{cause} in {column} ({example})"))
            self._unreadable += count

    def refuse_misshapen(self) -> None:
        """For a table that cannot spare a row."""
        if self._cells.misshapen:
            raise self.log.error(f"line {self._cells.misshapen[0]} has {self._shape}")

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
        warn = self.log.warnings.append
        self.log.used = good
        for count, fault in self._faults:
            self.log.unreadable(count, fault)
        if uneven := self._lines[self.good & np.isin(self._lines, self._cells.uneven)].tolist():
            warn(f"kept {counted(len(uneven), 'row')} with {self._shape} ({_listed(uneven)})")
        if self._cells.unended:
            warn(f"line {self._cells.unended} has no line end, so the file may have been cut short")
        self._cells.columns.clear()
        pa.default_memory_pool().release_unused()
        return self.good


def _listed(lines: Sequence[int] | np.ndarray) -> str:
    first = ", ".join(str(int(line)) for line in lines[:5])
    return f"line{'s' if len(lines) > 1 else ''} {first}{', ...' if len(lines) > 5 else ''}"
