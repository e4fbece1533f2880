"""Cutting the lines of a table into cells.

Arrow cuts a block in which every line is a plain row. Any other block is cut line by line.
"""

import csv
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from netsim.traces.tables.layout import PADDING, Layout, is_comment, mend_stamps, padded, split
from netsim.traces.tables.text import Text

#: The most lines that a row with line breaks in its quoted cells may span.
_MAX_ROW_LINES = 20
_SPACE, _LINE_FEED = b" \n"


def read_cells(
    text: Text, layout: Layout, wanted: list[int], open_ended: bool
) -> tuple[pa.Table, dict[str, list[int]]]:
    """The `wanted` columns of every row with the `line` on which it starts; and the odd lines.

    Those are `comments`, `misshapen` ones, which give no row, and `uneven` ones, which give a row
    although they end early or late. An `open_ended` row may have separators in its last cell.
    """
    pieces, odd, line = [], defaultdict[str, list[int]](list), layout.skipped_lines + 1
    for number, block in enumerate(text.whole_lines()):
        if number == 0:
            block = block.split("\n", layout.skipped_lines)[-1]
        if layout.separator == " ":
            block = _single_spaced(block)
        block = mend_stamps(block, layout.separator)
        lines = np.arange(line, line + block.count("\n"), dtype=np.int32)
        line += len(lines)
        if not (columns := _cut_plain_rows(block, len(lines), layout, wanted)):
            rows = dict(_cut_any_rows(block, lines, layout, open_ended, odd))
            cells = (pa.array([row[at] for row in rows.values()], pa.string()) for at in wanted)
            columns, lines = [pc.utf8_trim(c, PADDING) for c in cells], np.fromiter(rows, np.int32)
        pieces.append(pa.table([*columns, lines], [*map(str, wanted), "line"]))
    return pa.concat_tables(pieces), odd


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
    names = [str(index) for index in range(len(layout.columns))]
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


def _cut_any_rows(
    block: str, lines: np.ndarray, layout: Layout, open_ended: bool, odd: dict[str, list[int]]
) -> Iterator[tuple[int, list[str]]]:
    width = len(layout.columns)
    for offset, row in _rows(block.split("\n")[:-1], layout.separator, width):
        if not "".join(row).strip(PADDING):
            continue
        surplus = bool("".join(row[width:]).strip(PADDING))
        # Between spaces, there is no telling which cells are missing.
        shifted = surplus or (len(row) < width and layout.separator == " ")
        if is_comment(row[0]):
            odd["comments"].append(lines[offset])
        elif shifted and not open_ended:
            odd["misshapen"].append(lines[offset])
        else:
            if surplus or len(row) < width:
                odd["uneven"].append(lines[offset])
            yield lines[offset], padded(row, width)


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
