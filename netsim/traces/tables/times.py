"""Columns of times: relative numbers, epoch stamps, dates and times of day."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.settings import option
from netsim.traces.tables import dates, numbers
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.layout import is_number, is_value
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.units import TIME

TIMES = Role(
    "time",
    (
        "frametimeepoch",
        "frametimerelative",
        "frametime frametimeutc wscoltime wscolclstime",
        "time timestamp ts t datetime epoch epochtime timeepoch unixtime unixtimestamp utc utctime "
        "timeutc timestamputc arrivaltime relativetime timerelative reltime elapsed elapsedtime",
        "date +",
    ),
    TIME,
    "time_column",
)
STARTS = Role(
    "start",
    ("start starttime timestart starttimestamp tstart begin from availablefrom", "on online"),
    TIME,
    "start_column",
)
ENDS = Role(
    "end",
    ("end endtime timeend endtimestamp tend stop finish to until availableuntil", "off offline"),
    TIME,
    "end_column",
)

#: Seconds since 1970 that are taken for epoch stamps: the years 1985 to 2100.
_EPOCH_S = (4.7e8, 4.1e9)
#: The day numbers that spreadsheets give to the years 1995 to 2050.
_SPREADSHEET_DAYS = (34700, 54800)
_MAX_TIME_S = 1e11


def date_columns(table: Table, *times: Column | None) -> list[Column]:
    """The columns of dates that belong to those `times` that have only a clock."""
    clocks = [time for time in times if time and is_clock(time)]
    days = [c for c in table.columns if clocks and _are_dates(c.sample) and ":" not in str(c.cells)]
    if len(days) < 2:
        return days
    for time in clocks:
        if table.every_column[time.index - 1] not in days or not time.index:
            raise table.log.error(f"{time} needs its dates in the column just before it")
    return [table.every_column[time.index - 1] for time in clocks]


def is_clock(time: Column) -> bool:
    return ":" in "".join(time.sample[:1])[:3]


def looks_like_stamps(cells: list[str]) -> bool:
    """Whether the first cells of a column are mostly dates, times of day or epoch stamps."""
    return _are_dates(cells) or _epoch_unit(numbers.roughly(cells)) is not None


def read_times(
    rows: Rows, columns: Sequence[Column], peers: Sequence[Column] = ()
) -> tuple[list[np.ndarray], bool]:
    """Columns of seconds on one clock, and whether they are stamps. Rows without are left out.

    Stamps count from an arbitrary moment near the data.
    """
    for column in columns:
        if "delta" in column.name.lower():
            raise rows.log.error(
                f"{column} holds the gaps between rows. Set {option('time_column')} to their times"
            )
    if _are_dates(columns[0].sample):
        return _read_dates(rows, columns), True

    marks = [_decimal_mark(rows, column, [*columns, *peers]) for column in columns]
    values = [numbers.to_floats(rows.text(c), mark) for c, mark in zip(columns, marks, strict=True)]
    for column, value in zip(columns, values, strict=True):
        rows.leave_out(np.isnan(value), column, "no time")
    if not rows.good.any():
        return values, False

    units = _units(rows, columns, values)
    middle = np.quantile(values[0][rows.good], 0.5, method="lower")
    middle_s = float(TIME.convert(middle, units[0]))
    absolute = _EPOCH_S[0] < middle_s < _MAX_TIME_S
    columns_s = []
    for column, mark, value, unit in zip(columns, marks, values, units, strict=True):
        too_large = np.abs(TIME.convert(value, unit)) > _MAX_TIME_S
        rows.leave_out(too_large, column, f"a time too large for {unit}")
        if absolute:
            _refuse_rounded_stamps(rows, column)
            origin = Fraction(int(middle_s)) / TIME.sizes[unit]
            value = _count_from(origin, rows.text(column), mark)
        columns_s.append(TIME.convert(value, unit))
    return columns_s, absolute


def _are_dates(cells: list[str]) -> bool:
    stamps = sum(is_value(cell) and not is_number(cell) for cell in cells)
    dotted = sum(cell.count(".") == 2 and len(cell.split(".")[1]) < 3 for cell in cells)
    return 2 * max(stamps, dotted) > len(cells)


def _read_dates(rows: Rows, columns: Sequence[Column]) -> list[np.ndarray]:
    pieces = []
    for column in columns:
        parts = [rows.text(part) for part in [*date_columns(rows.table, column), column]]
        pieces += (pc.binary_join_element_wise(*parts, " ") if parts[1:] else parts[0]).chunks
    stamps = dates.to_nanoseconds(pa.chunked_array(pieces), rows.file.date_order, rows.log)
    stamps_ns = np.split(stamps, len(columns))
    for column, stamp_ns in zip(columns, stamps_ns, strict=True):
        rows.leave_out(stamp_ns == dates.MISSING, column, "no date or time")
        rows.log.notes.append(f"times from {column}, as dates or times of day")
    first_ns = stamps_ns[0][rows.good]
    undated = len(first_ns) > 0 and first_ns.min() >= 0 and first_ns.max() < dates.DAY
    if undated and len(columns) == 1 and np.any(np.diff(first_ns) < -dates.DAY / 2):
        raise rows.log.error(
            f"the times of day in {columns[0]} seem to pass midnight; write them with their dates"
        )
    origin_ns = first_ns.min() if len(first_ns) else 0
    return [(stamp_ns - origin_ns) / dates.SECOND for stamp_ns in stamps_ns]


def _decimal_mark(rows: Rows, column: Column, peers: Sequence[Column]) -> str:
    """A spreadsheet that takes the point of 2.279022 to group thousands saves 2.279.022."""
    if not rows.file.decimal:
        marks = r"\." if rows.table.layout.separator == "," else "[.,]"
        mangled = rows.matches(column, rf"^\d{{1,3}}({marks}\d{{3}}){{2,}}$")
        cell = rows.where(column, mangled) if mangled.any() else ""
        if ("." in cell) != ("," in cell):
            raise rows.log.error(
                f"the times in {column} are ambiguous: {cell}. A "
                "spreadsheet seems to have taken the decimal mark for a thousands separator, so "
                "its place is lost. Export the trace again or, if all times are whole numbers of "
                f'one unit, set {option("decimal")} to "{"," if "." in cell else "."}" and '
                f"{option('time_unit')} to that unit"
            )
    return numbers.decimal_mark(rows, column, peers)


def _units(rows: Rows, columns: Sequence[Column], values: list[np.ndarray]) -> list[str]:
    """Each column's unit: from the user, a header or the size of epoch stamps, or else seconds."""
    stated = [rows.file.time_unit or TIME.split(column.name)[1] for column in columns]
    epoch_unit = _epoch_unit(values[0][rows.good])
    default = next(filter(None, stated), epoch_unit or "s")
    for column, unit in zip(columns, stated, strict=True):
        how = f"in {unit}" if unit else f"taken as {default}{' since 1970' if epoch_unit else ''}"
        rows.log.notes.append(f"times from {column}, {how}")

    if not any(stated) and not epoch_unit:
        _question_seconds(rows, columns[0], np.concatenate([value[rows.good] for value in values]))
    return [unit or default for unit in stated]


def _question_seconds(rows: Rows, column: Column, values: np.ndarray) -> None:
    """Speak up where numbers without a unit do not look like seconds."""
    fractional = values != np.floor(values)
    low, high = values.min(), values.max()
    if not fractional.any():
        rows.log.warnings.append(
            "the times are whole numbers without a unit, taken as seconds; "
            f"set {option('time_unit')} to confirm or change that"
        )
    elif _SPREADSHEET_DAYS[0] < low < _SPREADSHEET_DAYS[1] and high < low + 31:
        raise rows.log.error(
            f"the times in {column} may be seconds or a spreadsheet's days, such as {low}. "
            f'Set {option("time_unit")} to "s" or "d"'
        )
    elif high > 1e6 and np.all((values < 1) | (~fractional & (values >= 1e6))):
        raise rows.log.error(
            f"the times in {column} seem to have lost their decimal mark from 1 s on, as when a "
            f"spreadsheet saves them: one is {high:.0f}. Export the trace again"
        )


def _epoch_unit(values: np.ndarray) -> str | None:
    """The unit, if any, in which most values are stamps of our era, within a year of each other."""
    if len(values) == 0:
        return None
    quartiles = np.quantile(values, [0.25, 0.75], method="nearest")
    for unit in ("s", "ms", "us", "ns"):
        low_s, high_s = TIME.convert(quartiles, unit)
        if _EPOCH_S[0] < low_s < _EPOCH_S[1] and high_s < low_s + 365 * 86400:
            return unit
    return None


def _refuse_rounded_stamps(rows: Rows, column: Column) -> None:
    cells = column.sample
    if all("e" in cell.lower()[:9] for cell in cells) and len(set(cells)) < len(cells):
        raise rows.log.error(
            f"the epoch times in {column} have lost digits, as when a spreadsheet saves them: "
            f"{rows.where(column, rows.good)}. Export the trace again"
        )


def _count_from(origin: Fraction, text: pa.ChunkedArray, mark: str) -> np.ndarray:
    """Subtract in decimal, because a float holds an epoch stamp only to a quarter microsecond."""
    exact = pa.decimal128(36, 12)
    start = pa.scalar(round(Decimal(origin.numerator) / origin.denominator, 8), exact)
    pieces = []
    for piece in text.chunks:
        digits, values = numbers.parse(piece, mark)
        near = (values > float(origin / 2)) & (values < float(origin * 2))
        near &= np.asarray(pc.binary_length(piece)) < 32
        decimals = pc.if_else(near, digits, None).cast(exact, safe=False)
        counts = pc.subtract(decimals, start).cast(pa.float64()).to_numpy(zero_copy_only=False)
        pieces.append(np.where(near, counts, values - float(origin)))
    return np.concatenate(pieces)
