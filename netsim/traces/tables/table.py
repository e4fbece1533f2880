"""The one table reader. Open a `Table`, choose its columns, and read them as `Rows`."""

import re
from collections.abc import Iterable, Sequence

from netsim.errors import InputError
from netsim.traces.log import quoted
from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.layout import SAMPLE_LINES, find_layout
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.text import Text

_TOTALS = r"(?i)^((grand |sub)?totals?|sum|mean|average|avg|median|summe|gesamt) ?:?$"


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

    def read(self, columns: Iterable[Column | None], spare: Sequence[Column] = ()) -> Rows:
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
