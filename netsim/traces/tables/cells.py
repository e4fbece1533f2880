"""Cutting the lines of a table into cells.

Arrow cuts a block in which every line is a plain row. Any other block is cut line by line.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from netsim.traces.tables.layout import PADDING, Layout, is_comment, mend_stamps, split
from netsim.traces.tables.text import Text

#: The most lines that a row with line breaks in its quoted cells may span.
_MAX_ROW_LINES = 20
_SPACE, _LINE_FEED = b" \n"


@dataclass
class Cells:
    """The text of some columns, in pieces, and the lines that were out of shape."""

    columns: dict[int, list[pa.Array]]
    lines: list[np.ndarray] = field(default_factory=list)
    """The line on which each row starts, counted from 1."""
    comments: list[int] = field(default_factory=list)
    misshapen: list[int] = field(default_factory=list)
    """The lines whose cells cannot be matched to the columns, and which gave no row."""
    uneven: list[int] = field(default_factory=list)
    """The lines that gave a row although they end early or late."""
    unended: int | None = None
    """The last line, if it has no line end."""

    def add(self, columns: list[pa.Array], lines: np.ndarray) -> None:
        for pieces, column in zip(self.columns.values(), columns, strict=True):
            pieces.append(column)
        self.lines.append(lines.astype(np.int32))


def read_cells(text: Text, layout: Layout, wanted: list[int]) -> Cells:
    """Read the `wanted` columns of every row below the header."""
    cells = Cells({index: [] for index in wanted})
    line = layout.skipped_lines + 1
    for number, block in enumerate(text.blocks()):
        if number == 0:
            block = block.split("\n", layout.skipped_lines)[-1]
        if not block.endswith("\n") and text.content.cut:
            block = block[: block.rfind("\n") + 1]
        elif not block.endswith("\n"):
            if block.rpartition("\n")[2].strip():
                cells.unended = line + block.count("\n")
            block += "\n"
        if layout.separator == " ":
            block = _single_spaced(block)
        block = mend_stamps(block, layout.separator)

        count = block.count("\n")
        if columns := _cut_plain_rows(block, count, layout, wanted):
            cells.add(columns, np.arange(line, line + count))
        else:
            _cut_any_rows(block, line, layout, cells)
        line += count
    return cells


def _single_spaced(block: str) -> str:
    """The block with one space between cells and none around a line."""
    codes = np.frombuffer(block.replace("\t", " ").encode(), np.uint8)
    before = np.roll(codes, 1)
    codes = codes[(codes != _SPACE) | ((before != _SPACE) & (before != _LINE_FEED))]
    return codes[(codes != _SPACE) | (np.roll(codes, -1) != _LINE_FEED)].tobytes().decode()


def _cut_plain_rows(block: str, count: int, layout: Layout, wanted: list[int]) -> list[pa.Array]:
    """The wanted columns if each of the `count` lines is a full row, and otherwise nothing."""
    for mark in "#%/":  # Looking for one character first is much quicker.
        if mark in block and (block.startswith(mark) or f"\n{mark}" in block):
            return []
    names = [str(index) for index in range(len(layout.header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=[names[index] for index in wanted],
                column_types=dict.fromkeys(names, pa.string()),
            ),
        )
    except pa.ArrowInvalid:
        return []
    if table.num_rows != count:
        return []
    columns = [pc.utf8_trim(column.combine_chunks(), PADDING + "\n") for column in table.columns]
    lengths = sum(pc.binary_length(column).to_numpy() for column in columns)
    return columns if np.all(lengths) else []


def _cut_any_rows(block: str, first_line: int, layout: Layout, cells: Cells) -> None:
    width = len(layout.header)
    # Free text in the last column, such as Wireshark's Info, may hold unquoted separators.
    open_ended = (
        width - 1 > max(cells.columns)
        and bool(layout.sample_of(width - 1))
        and not layout.holds_values(width - 1)
    )
    rows, lines = [], []
    for offset, row in _rows(block.split("\n")[:-1], layout.separator, width):
        line = first_line + offset
        if not "".join(row).strip(PADDING):
            continue
        surplus = bool("".join(row[width:]).strip(PADDING))
        # Between spaces, there is no telling which cells are missing.
        shifted = surplus or (len(row) < width and layout.separator == " ")
        if is_comment(row[0]):
            cells.comments.append(line)
        elif shifted and not open_ended:
            cells.misshapen.append(line)
        else:
            if surplus or len(row) < width:
                cells.uneven.append(line)
            rows.append(row + [""] * (width - len(row)))
            lines.append(line)
    columns = [pa.array([row[index] for row in rows], pa.string()) for index in cells.columns]
    cells.add([pc.utf8_trim(column, PADDING) for column in columns], np.array(lines))


def _rows(lines: list[str], separator: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each row and the index of its first line. A stray quote spoils no line but its own."""
    index = 0
    while index < len(lines):
        line, span = lines[index], 1
        if '"' not in line or is_comment(line):
            row = line.split(separator)
        else:
            ahead = (f"{line}\n" for line in lines[index : index + _MAX_ROW_LINES])
            reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                row, span = next(reader), reader.line_num
            except csv.Error:
                span = 0
            spanned = lines[index : index + span]
            # Two lines that are each as wide as the table are two rows, whatever the quotes say.
            if not span or sum(part.count(separator) >= width - 1 for part in spanned) > 1:
                row, span = split(line, separator), 1
        yield index, row
        index += span
