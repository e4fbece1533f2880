"""Numbers in cells, with either decimal mark and with or without thousands grouped."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.settings import option
from netsim.traces.tables.table import Column, Rows

_OTHER_MARK = {".": ",", ",": "."}
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
#: 1.234 and 1,234 are numbers under both decimal marks, and differ a thousandfold.
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def read_numbers(
    rows: Rows, column: Column, peers: Sequence[Column] = (), nothing: str | None = None
) -> np.ndarray:
    """A column as correctly rounded floats. Rows without a finite number are left out, as NaN.

    The `peers` are other columns of numbers, which may show what the decimal mark is. A cell
    that holds just `nothing` counts as 0.
    """
    values = to_floats(rows.text(column), decimal_mark(rows, column, peers))
    if nothing:
        values[rows.holds(column, [nothing])] = 0
    rows.leave_out(np.isnan(values), column, "no number")
    return values


def to_floats(text: pa.ChunkedArray, mark: str) -> np.ndarray:
    values = np.concatenate([parse(piece, mark)[1] for piece in text.chunks])
    values[np.isinf(values)] = np.nan
    return values


def parse(text: pa.Array, mark: str) -> tuple[pa.Array, np.ndarray]:
    """Numbers respelled as in 1234.5, and their values. Any other cell becomes null and NaN."""
    if mark == ".":
        try:
            return text, text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
    text = pc.if_else(pc.match_substring_regex(text, _number_pattern(mark)), text, None)
    text = pc.replace_substring_regex(text, f"[{_OTHER_MARK[mark]}{_GAPS}]", "")
    text = pc.replace_substring(text, mark, ".")
    return text, text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def roughly(cells: list[str]) -> np.ndarray:
    """The numbers among a few cells, under the mark that finds more. For telling columns apart."""
    text = pa.array(cells, pa.string())
    readings = (parse(text, mark)[1] for mark in ".,")
    return max((values[np.isfinite(values)] for values in readings), key=len)


def decimal_mark(rows: Rows, column: Column, peers: Sequence[Column] = ()) -> str:
    """The mark that the user chose, or that the column or else its peers show."""
    if rows.file.decimal:
        return rows.file.decimal
    text = rows.text(column)
    if mark := _shown_mark(text):
        return mark
    doubtful = first_match(rows, column, _EITHER_WAY)
    if doubtful is None:
        return "."
    shown = {_shown_mark(rows.text(peer)) for peer in peers if peer != column} - {None}
    if len(shown) == 1:
        return str(shown.pop())
    if "." in text[doubtful].as_py() and not _points_may_group(rows, column):
        return "."
    raise rows.log.error(
        f"{column} is ambiguous: {rows.where(column, doubtful)}, where the mark may be a decimal "
        f'mark or may group thousands. Set {option("decimal")} to "." or ","'
    )


def first_match(rows: Rows, column: Column, pattern: str) -> int | None:
    """The first good row whose cell matches a pattern."""
    matches = rows.matches(column, pattern) & rows.good
    return int(np.argmax(matches)) if matches.any() else None


def _points_may_group(rows: Rows, column: Column) -> bool:
    """Semicolons come with decimal commas, and commas do not. Otherwise, 512 betrays 1.024."""
    separator = rows.table.layout.separator
    if separator in ",;":
        return separator == ";"
    return first_match(rows, column, r"^[1-9]\d{0,2}$") is not None


def _shown_mark(text: pa.ChunkedArray) -> str | None:
    """The mark under which more cells are numbers, in the first piece that tells them apart."""
    for piece in text.chunks:
        marked = piece.filter(pc.match_substring_regex(piece, "[.,]"))
        points, commas = (
            pc.match_substring_regex(marked, _number_pattern(mark)).true_count for mark in ".,"
        )
        if points != commas:
            return "." if points > commas else ","
    return None


def _number_pattern(mark: str) -> str:
    point = re.escape(mark)
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_GAPS}]\d{{3}})+)"
    return rf"^[-+]?({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d{{1,3}})?$"
