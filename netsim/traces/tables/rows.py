"""The rows that were read from a table, and the account of those that are left out."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.log import counted, quoted
from netsim.traces.settings import option
from netsim.traces.tables.cells import read_cells
from netsim.traces.tables.columns import Column

if TYPE_CHECKING:
    from netsim.traces.tables.table import Table


class Rows:
    """The cells of some columns, and a record of which rows are left out and why.

    Arrays keep one entry for every row, good or bad, until `settle` says which to use.
    """

    def __init__(self, table: "Table", wanted: set[Column], unused: list[Column]) -> None:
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
