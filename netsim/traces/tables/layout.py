"""The shape of a table, from its first lines: the separator, the header and where data start."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from statistics import multimode

from netsim.traces.log import Log, counted
from netsim.traces.tables.units import is_unit, with_unit

#: What may surround the text of a cell.
PADDING = " \t\"'\x00\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
SAMPLE_LINES = 500

#: Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)")
_SEPARATORS = {"tab": "\t", "space": " "}
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d(?:[.,']?\d|[ \xa0\u202f]\d{3})*\.?(?:[eE][-+]?\d+)?")
_IP_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}")
_STAMP = re.compile(
    r"(?:[A-Za-z]{3,9}\.?,? +){0,2}"  # Tue May
    r"(?:\d{1,4}(?:[-/.]\d\d?[-/.]|[- ][A-Za-z]{3,9}[- ]|,? )\d{1,4}[T, ]*)?"  # 2024-05-28T
    r"(?:\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?(?:[-+]|[^\W\d])[-+:.\w ]*)?)?"  # 11:20:42.8+02:00
    r"(?:_\d\d\.\d\d\.\d\d)?"  # _11.20.42, as drive-test apps write it
)


@dataclass(frozen=True)
class Layout:
    """How to cut a table into cells."""

    separator: str
    columns: list[tuple[str, ...]]
    """The name of each, which is empty without a header, and then its first cells."""
    skipped_lines: int
    """The number of lines above the data."""


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _IP_ADDRESS.fullmatch(cell)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time, and so unlike a column's name."""
    return 0 < len(cell) < 80 and (is_number(cell) or _STAMP.fullmatch(cell) is not None)


def mend_stamps(text: str, separator: str) -> str:
    """Keep a stamp in one cell although it holds the separator, as tshark's frame.time does."""
    if separator not in " ," or ":" not in text:
        return text
    if separator == ",":
        return re.sub(r", (?<=[a-z] [ \d]\d, )(?=\d{4} \d\d:)", " ", text)
    return re.sub(r"(?:(?<=[-/.]\d\d)|(?<=[-/.]\d{4})) (?=\d\d?:\d\d)", "T", text)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without their padding."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    line = mend_stamps(line, separator)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip(PADDING) for cell in cells]


def find_layout(
    lines: list[str], separator: str | None, is_name: Callable[[str], bool], log: Log
) -> Layout:
    """Lay out a table whose header, if it has one, should hold cells that pass `is_name`."""
    body = [line for line in lines if not is_comment(line)]
    separator = _SEPARATORS.get(separator or "", separator) or _find_separator(body)
    rows = [[] if is_comment(line) else split(line, separator) for line in lines]
    data = [row for row in rows if any(map(is_value, row))]
    if not data:
        raise log.error("the file has no rows of data: no cell holds a number or a time")
    width = max(multimode(map(len, data)))
    counts = Counter(index for row in data for index, cell in enumerate(row) if is_value(cell))
    valued = {index for index, count in counts.items() if 2 * count > max(counts.values())}
    is_data = [any(is_value(row[index]) for index in valued if index < len(row)) for row in rows]

    filled = max(multimode(map(_filled, data)))
    start, header = _find_header(lines, is_data, separator, range(filled, width + 1), is_name)
    above = sum(bool(line.strip(PADDING + separator)) for line in lines[: start - bool(header)])
    log.left_out["above the table"] += above
    if any(is_data[: start - bool(header)]):
        log.warnings.append(f"skipped {counted(above, 'line')} above the table")
    if header and start < len(rows) and not is_data[start] and any(map(is_unit, rows[start])):
        header = list(map(with_unit, header, padded(rows[start], len(header))))
        start += 1

    if header:  # Cells that a short header does not name will be reported, row by row.
        width = len(header) if len(header) < filled else max(width, _filled(header))
    sample = [row for row, keep in zip(rows[start:], is_data[start:], strict=True) if keep]
    if not sample:
        raise log.error("the file has no rows of data below its header")
    columns = zip(*(padded(row, width) for row in [header, *sample]), strict=True)
    return Layout(separator, list(columns), start)


def _find_separator(lines: list[str]) -> str:
    """The first separator that brings out numbers on about as many lines as any other does."""
    rows = {mark: [split(line.rstrip(), mark) for line in lines] for mark in "\t;|, "}
    fitting = {
        mark: [row for row in rows[mark] if any(map(is_value, row)) and (row[1:] or mark == " ")]
        for mark in rows
    }
    most = max(map(len, fitting.values()))
    separator = next(mark for mark in fitting if 2 * len(fitting[mark]) >= most)

    spaced = [row for row in fitting[" "] if len(row) > 1]
    if separator == ",":  # In "0,25 1500" the comma is a decimal mark.
        plain = [row for row in spaced if all(is_number(cell) for cell in row if "," in cell)]
        named = any(re.search(r"[^\W\d],[^\W\d]", line) for line in lines)  # "time,size"
        return " " if 2 * len(plain) > most and not named else ","
    if separator == "\t":  # Runs of tabs may only line the columns up.
        widths = {line.count("\t") for line in lines if "\t" in line}
        aligned = len(widths) > 1 and len(set(map(len, spaced))) == 1
        return " " if aligned else "\t"
    return separator


def _find_header(
    lines: list[str],
    is_data: list[bool],
    separator: str,
    widths: range,
    is_name: Callable[[str], bool],
) -> tuple[int, list[str]]:
    """The index of the line below the header and the header's cells, which may be none.

    The header is the line with the most known names. Failing that, it is the last line above
    the data that has a name for each column.
    """
    first_data = is_data.index(True)
    best: tuple[int, list[str]] = (first_data, [])
    most_known = 0
    for number, line in enumerate(lines):
        if is_data[number] and number > first_data:
            continue
        cells = _header_cells(line, separator)
        known = sum(map(is_name, cells))
        if is_data[number] and 4 * sum(map(is_value, cells)) > len(cells):
            continue  # A few numbers in a header are a spreadsheet's sums on the side.
        # A header is as wide as the data, and is more than a title in its first cell.
        wide = len(cells) >= widths.start and min(2, widths.start) <= _filled(cells) < widths.stop
        fits = wide and number < first_data
        if is_comment(line) and not (fits and known):
            continue
        is_units_row = bool(best[1]) and any(map(is_unit, cells))
        if known > most_known and (known > 1 or fits):
            best, most_known = (number + 1, cells), known
        elif fits and not most_known and not is_units_row:
            best = (number + 1, cells)
    return best


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*[#%/]+(fields\t)? *", "", line)
    if separator == " ":  # "time (s)" is one name.
        line = re.sub(r"(?<=\S)[ \t]+(?=[(\[])", "\0", line)
    return [cell.replace("\0", " ") for cell in split(line, separator)]


def _filled(row: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))
