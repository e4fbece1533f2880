"""Link traces: Mahimahi files, and tables of a rate over time."""

import numpy as np

from netsim.traces.kinds.series import find_series, find_unit
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import Links, LinkTrace
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.files import survey
from netsim.traces.tables.numbers import read_numbers
from netsim.traces.tables.table import Role, Table
from netsim.traces.tables.times import (
    TIMES,
    read_times,
    time_columns,
    time_order,
    warn_of_stray_times,
)
from netsim.traces.tables.units import RATE

MAHIMAHI_PACKET_BITS = 1500 * 8
MAX_RATE_BPS = 1e13
_MAX_STAMP_MS = 1e10

_RATE_NAMES = "throughput tput thpt goodput rate bitrate datarate linkrate bandwidth bw capacity"
_DIRECTIONS = ("", "ul", "uplink", "dl", "downlink")
_RATES = Role(
    "rate",
    (
        " ".join(f"{way}{name} {name}{way}" for name in _RATE_NAMES.split() for way in _DIRECTIONS),
        "uplink upload downlink download -",
        "speed",
    ),
    RATE,
    "rate_column",
)


def read_link(file: TraceFile) -> LinkTrace:
    """Read a link's rate over time. A table of one column is a Mahimahi file."""
    log = Log(file.path)
    table = Table(file, survey(log), [TIMES, _RATES], log)
    edges_s, rate_bps = _from_mahimahi(table) if len(table.columns) == 1 else _from_rates(table)
    warn_of_stray_times(edges_s[:-1], log)
    return LinkTrace(edges_s, rate_bps, **log.remarks())


def _from_mahimahi(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each stamp is a chance to deliver one packet, and the last stamp is the period.

    The packet is sent in the millisecond that ends at its stamp. As the trace loops, a stamp
    of 0 falls in the last millisecond.
    """
    stamps_ms = _read_stamps(table)
    period_ms = stamps_ms[-1]
    slots, chances = np.unique((stamps_ms - 1) % period_ms, return_counts=True)
    edges_ms = np.unique(np.concatenate([[0, period_ms], slots, slots + 1]))
    rate_bps = np.zeros(len(edges_ms) - 1)
    rate_bps[np.searchsorted(edges_ms, slots)] = chances * MAHIMAHI_PACKET_BITS * 1000

    mean_bps = len(stamps_ms) * MAHIMAHI_PACKET_BITS * 1000 / period_ms
    table.log.notes += [
        "a Mahimahi file: each row is a time in ms at which 1,500 bytes can be delivered",
        f"{counted(len(stamps_ms), 'row')}, {seconds(period_ms / 1000)}, mean {_rate(mean_bps)}, "
        f"longest gap {seconds(np.diff(stamps_ms, prepend=0).max() / 1000)}",
    ]
    return edges_ms / 1000, rate_bps


def _read_stamps(table: Table) -> np.ndarray:
    (column,) = table.columns
    rows = table.read([column])
    values = read_numbers(rows, column)
    stamps = values[rows.good]
    if (
        _RATES.rank(column.name) is not None
        or np.count_nonzero(stamps[1:] < stamps[:-1]) > 1 + len(stamps) / 10
        or np.count_nonzero(stamps % 1) > len(stamps) / 2
        or (table.file.time_unit or TIMES.units.split(column.name)[1]) not in (None, "ms")
    ):
        raise table.log.error(
            "the table has one column, but not the rising whole milliseconds of a Mahimahi file. "
            f"Any other link trace needs a time and a rate; check {option('separator')}"
        )
    impossible = (values < 0) | (values > _MAX_STAMP_MS) | (values % 1 != 0)
    rows.leave_out(impossible, column, "no whole number of milliseconds since the start")
    stamps_ms = values[rows.settle()].astype(np.int64)
    if not stamps_ms.any():
        raise table.log.error("every stamp is 0, so the trace lasts no time")
    return stamps_ms[time_order(stamps_ms, "rows", table.log)]


def _from_rates(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each rate holds until the next row's time, and the last for the median step."""
    log = table.log
    times_s, rates_bps = _read_rates(table)
    starts_s, slot, repeats = np.unique(times_s, return_inverse=True, return_counts=True)
    if len(starts_s) < 2:
        raise log.error("a link trace needs rates at two or more different times")
    if not rates_bps.any():
        raise log.error("every rate is 0, so the link could never deliver anything")
    if shared := int(repeats[repeats > 1].sum()):
        log.warnings.append(f"averaged the rates of {counted(shared, 'row')} that share a time")

    steps_s = np.diff(starts_s)
    edges_s = np.append(starts_s, starts_s[-1] + np.median(steps_s))
    rate_bps = np.bincount(slot, rates_bps) / repeats
    log.notes += [
        f"{counted(len(times_s), 'row')}, {seconds(starts_s[-1])}, unweighted mean "
        f"{_rate(rates_bps.mean())}, longest gap {seconds(steps_s.max())}",
        f"each rate holds until the next row, and the last for the median step: a period of "
        f"{seconds(edges_s[-1])} with mean {_rate(np.average(rate_bps, weights=np.diff(edges_s)))}",
    ]
    return edges_s, rate_bps


def _read_rates(table: Table) -> tuple[np.ndarray, np.ndarray]:
    time, rate = find_series(table, _RATES)
    unit = find_unit(table, rate, _RATES, "rate_unit", default=None)
    rows = table.read([*time_columns(table, time), rate])
    (times_s,) = read_times(rows, [time], peers=[rate]).columns_s
    rates_bps = RATE.convert(read_numbers(rows, rate, peers=[time]), unit)
    rows.leave_out((rates_bps < 0) | (rates_bps > MAX_RATE_BPS), rate, "an impossible rate")
    good = rows.settle()
    times_s, rates_bps = times_s[good], rates_bps[good]
    order = time_order(times_s, "rows", table.log)
    return times_s[order] - times_s.min(), rates_bps[order]


def _rate(rate_bps: float) -> str:
    return f"{rate_bps / 1e6:,.4f} Mbit/s" if rate_bps >= 1e5 else f"{rate_bps:,.1f} bit/s"


def read_links(file: TraceFile) -> Links:
    link = read_link(file)
    return Links((link,), ("all",), notes=link.notes, warnings=link.warnings)
