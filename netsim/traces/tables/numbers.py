"""Numbers in cells, with either decimal mark and with or without thousands grouped."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.units import UNCLEAR

_OTHER_MARK = {".": ",", ",": "."}
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
#: 1.234 and 1,234 are numbers under both decimal marks, and differ a thousandfold.
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def read_numbers(
    rows: Rows, column: Column, role: Role, unit: str | None = None, peers: Sequence[Column] = ()
) -> np.ndarray:
    """A column as floats in the unit that we compute in. Rows without a fitting one are left out.

    `unit` is the default. The `peers` are other columns, which may show what the decimal mark is.
    """
    values = to_floats(rows.text(column), decimal_mark(rows, column, peers))
    if role.nothing:
        values[rows.holds(column, [role.nothing])] = 0
    rows.leave_out(np.isnan(values), column, "no number")
    if role.units.sizes:
        values = role.units.convert(values, find_unit(rows, column, role, unit))
    low, high = role.bounds
    rows.leave_out((values < low) | (values > high), column, f"an impossible {role.meaning}")
    return values


def find_unit(rows: Rows, column: Column, role: Role, default: str | None) -> str:
    """The unit that an option or else the header gives: `size_unit` goes with `size_column`."""
    key = str(role.key).replace("column", "unit")
    stated = getattr(rows.file, key) or role.units.split(column.name)[1]
    unit = stated or default
    if unit is None or unit == UNCLEAR:
        raise rows.log.error(
            f"the unit of the {role.meaning} in {column} is {'unclear' if unit else 'not given'}. "
            f"Set {option(key)} to one of: {', '.join(role.units.sizes)}"
        )
    rows.log.notes.append(f"{role.meaning}s from {column}, {'in' if stated else 'taken as'} {unit}")
    return unit


def to_floats(text: pa.ChunkedArray, mark: str) -> np.ndarray:
    values = np.concatenate([parse(piece, mark)[1] for piece in text.chunks])
    values[np.isinf(values)] = np.nan
    return values


def parse(text: pa.Array, mark: str) -> tuple[pa.Array, np.ndarray]:
    """Numbers respelled as in 1234.5, and their values. Any other cell becomes null and NaN."""
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            return text, text.cast(pa.float64()).to_numpy()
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
    if mark := rows.file.decimal or _shown_mark(rows.text(column)):
        return mark
    if not (doubtful := rows.matches(column, _EITHER_WAY)).any():
        return "."
    shown = {_shown_mark(rows.text(peer)) for peer in peers if peer != column} - {None}
    if len(shown) == 1:
        return str(shown.pop())
    example = rows.where(column, doubtful)
    # Semicolons come with decimal commas, and commas do not. Otherwise, 512 betrays 1.024.
    separator, short = rows.table.layout.separator, rows.matches(column, r"^[1-9]\d{0,2}$")
    if "." in example and separator != ";" and (separator == "," or not short.any()):
        return "."
    raise rows.log.error(
        f"{column} is ambiguous: {example}, where the mark may be a decimal "
        f'mark or may group thousands. Set {option("decimal")} to "." or ","'
    )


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
