"""Dates and times of day in cells, as nanoseconds."""

import contextlib
import re
from collections.abc import Callable
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.log import Log, quoted
from netsim.traces.settings import option

#: Stands for a cell that holds no time.
MISSING = np.iinfo(np.int64).min
SECOND = 10**9
DAY = 86400 * SECOND

_STAMP = (
    r"^(?P<date>.*?)[Tt ,_]*(?:(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    r" *(?P<half>[AaPp][Mm]\b)? *(?P<zone>[-+]\d\d(?::?\d\d)?|\pL[^,;]*)?)?$"
)
_OFFSET = re.compile(r"(?:Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def to_nanoseconds(text: pa.ChunkedArray, order: str | None, log: Log) -> np.ndarray:
    """Nanoseconds since 1970, or since midnight if no cell has a date."""
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):  # ISO 8601 throughout is the quick case.
            return text.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()

    clocks, dates, zones = zip(*map(_take_apart, text.chunks), strict=True)
    clock = np.concatenate(clocks)
    day = _look_up(dates, lambda names: _days(names, order, log))
    valid = (clock != MISSING) & (day != MISSING)
    offset = _look_up(zones, lambda names: _offsets(names, log), valid)
    return np.where(valid, day + clock - offset, MISSING)


def _take_apart(text: pa.Array) -> tuple[np.ndarray, pa.Array, pa.Array]:
    """The time of day of each cell, and the text of its date and its zone."""
    text = pc.replace_substring_regex(text, r"_(\d\d)\.(\d\d)\.(\d\d)$", r" \1:\2:\3")
    parts = pc.extract_regex(text, _STAMP)

    def part(name: str) -> pa.Array:
        return pc.struct_field(parts, name).fill_null("")

    def number(digits: pa.Array) -> np.ndarray:
        return pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()

    hour, minute, second = (number(part(name)) for name in ("hour", "minute", "second"))
    half = pc.utf8_lower(part("half"))
    morning, afternoon = (np.asarray(pc.equal(half, name)) for name in ("am", "pm"))
    valid = ((hour * 60 + minute) * 60 + second <= 86400) & (minute < 60) & (second <= 60)
    valid &= np.asarray(pc.not_equal(part("hour"), "")) | np.asarray(pc.not_equal(part("date"), ""))
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    fraction = number(pc.utf8_rpad(part("fraction"), 9, "0"))
    clock = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
    return np.where(valid, clock, MISSING), part("date"), part("zone")


def _look_up(
    pieces: tuple[pa.Array, ...],
    meanings: Callable[[list[str]], list[int]],
    among: np.ndarray | None = None,
) -> np.ndarray:
    """Work out each distinct text once, and give every cell its meaning."""
    text = pa.chunked_array(pieces)
    names = (text if among is None else text.filter(among)).unique()
    values = pa.array(meanings(names.to_pylist()), pa.int64())
    return values.take(pc.index_in(text, names)).fill_null(0).to_numpy()


def _days(names: list[str], order: str | None, log: Log) -> list[int]:
    """The midnight of each date. The order of day and month must be clear, or not matter."""
    dashed = any("-" in name for name in names)  # 24-05-28
    orders = [order] if order else ["dmy", "mdy", "ymd"] if dashed else ["dmy", "mdy"]
    readings = [[_midnight(name, order) for name in names] for order in orders]
    fewest = min(reading.count(MISSING) for reading in readings)
    if fewest == len(names):
        return [MISSING if name else 0 for name in names]
    best, *others = (reading for reading in readings if reading.count(MISSING) == fewest)
    for other in others:
        both = zip(best, other, names, strict=True)
        shifts = {one - another: name for one, another, name in both if one != MISSING}
        if len(shifts) > 1:
            raise log.error(
                f"a date such as {quoted(shifts[max(shifts, key=abs)])} can be read in more "
                f"than one order. Set {option('date_order')} to one of: {', '.join(orders)}"
            )
    return best


def _midnight(text: str, order: str) -> int:
    """The start of a date. `order` applies only where the text itself leaves the order open."""
    numbers = re.findall(r"\d+", text)
    words = [word[:3] for word in re.findall(r"[a-z]+", text.lower())]
    months = [_MONTHS.index(word) + 1 for word in words if word in _MONTHS]
    if numbers and len(numbers[0]) == 4:
        order = "ymd"
    if months:
        order = order.replace("m", "")
    if len(numbers) != len(order) or any(len(number) > 4 for number in numbers):
        return MISSING
    parts = dict(zip(order, map(int, numbers), strict=True))
    year = parts["y"] if parts["y"] > 99 else 1970 + (parts["y"] - 70) % 100
    try:
        day = date(year, months[0] if months else parts["m"], parts["d"])
    except ValueError:
        return MISSING
    return (day - date(1970, 1, 1)).days * DAY if 1900 <= year < 2150 else MISSING


def _offsets(zones: list[str], log: Log) -> list[int]:
    """How far each zone is ahead of UTC. With a single zone, that does not matter."""
    if len(zones) < 2:
        return [0] * len(zones)
    offsets = []
    for zone in zones:
        match = _OFFSET.fullmatch(zone)
        if not zone or not match:
            raise log.error(
                f"the times are in different zones ({', '.join(map(quoted, zones[:3]))}), and not "
                "all have a known offset. Write them in UTC, or with offsets such as +02:00"
            )
        sign, hours, minutes = match.groups("0")
        offsets.append((-1 if sign == "-" else 1) * (int(hours) * 60 + int(minutes)) * 60 * SECOND)
    return offsets
