"""Link traces: iperf's reports, Mahimahi files, and tables of a rate over time."""

import re
from dataclasses import replace

import numpy as np

from netsim.traces.kinds import columns, forms
from netsim.traces.kinds.columns import DOWN, DURATIONS, UP
from netsim.traces.kinds.iperf import from_iperf
from netsim.traces.kinds.series import find_users, read_series
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import Links, LinkTrace
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.names import ALL, MOVERS, USERS
from netsim.traces.tables.numbers import read_numbers, roughly
from netsim.traces.tables.order import time_order
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.times import TIMES, date_columns, read_times
from netsim.traces.tables.units import RATE, SIZE, TIME

MAHIMAHI_PACKET_BITS = 1500 * 8
_MAX_STAMP_MS = 1e10
_NAMES = "throughput tput thpt goodput rate bitrate datarate linkrate bandwidth bw capacity"


def _named(ways: str) -> str:
    names = [*_NAMES.split(), "speed"]
    return " ".join(f"{way}{name} {name}{way}" for way in ways.split() for name in names)


_UPLINKS = (_named(UP), " ".join(f"{way}+" for way in UP.split()))
_DOWNLINKS = f"{_named(DOWN + ' rx')} {DOWN} rx"
_GROUPS = (*_UPLINKS, _NAMES, "+", f"{UP} {_named('tx')} tx", _DOWNLINKS, "speed")
_RATES = Role("rate", _GROUPS, RATE, "rate_column", (0, 1e13))
_AMOUNTS = Role("amount", (), SIZE, "size_column", (0, 1e15))
#: In a link's log, a `node` or a `name` is as likely to be the base station or the place.
_USERS = replace(
    USERS, names=(USERS.names[0], f"{USERS.names[1].replace('node ', '')} {MOVERS}", "id uid guid")
)


def read_links(file: TraceFile) -> Links:
    """Read the uplink's rate over time, for each user if the file has several."""
    log = Log(file, "a table of rates")
    text = forms.recognise(log, "link")
    if log.form in (forms.IPERF_JSON, forms.IPERF_TEXT):
        links = {ALL: from_iperf(text)}
    else:
        table = Table(text, [TIMES, _RATES])
        links = {ALL: _from_mahimahi(table)} if len(table.columns) == 1 else _from_rates(table)
    for name, link in links.items():
        if not link.rate_bps.any():
            whose = f" of {name!r}" if len(links) > 1 else ""
            raise log.error(f"every rate{whose} is 0, so the link could never deliver anything")
    total_s = sum(link.edges_s[-1] for link in links.values())
    mean_bps = sum(link.rate_bps @ np.diff(link.edges_s) for link in links.values()) / total_s
    contents = f"{counted(len(links), 'link')}, {seconds(total_s)}, mean {_rate(mean_bps)}"
    return Links(tuple(links.values()), tuple(links), **log.remarks(contents))


def _from_mahimahi(table: Table) -> LinkTrace:
    """Each stamp is a chance to deliver one packet, and the last stamp is the period.

    The packet is sent in the millisecond that ends at its stamp. As the trace loops, a stamp
    of 0 falls in the last millisecond.
    """
    (column,), log = table.columns, table.log
    rows = table.read([column])
    values = read_numbers(rows, column, Role("time", (), bounds=(0, _MAX_STAMP_MS)))
    stamps = values[rows.good]
    if (
        _RATES.rank(column.name) is not None
        or np.count_nonzero(stamps[1:] < stamps[:-1]) > 1 + len(stamps) / 10
        or np.count_nonzero(stamps % 1) > len(stamps) / 2
        or (table.file.time_unit or TIMES.units.split(column.name)[1]) not in (None, "ms")
    ):
        raise log.error(
            "the table has one column, but not the rising whole milliseconds of a Mahimahi file. "
            f"Any other link trace needs a time and a rate; check {option('separator')}"
        )
    rows.leave_out(values % 1 != 0, column, "no whole number of milliseconds since the start")
    stamps_ms = values[rows.settle()].astype(np.int64)
    stamps_ms = stamps_ms[time_order(stamps_ms, "rows", log)]
    if not (period_ms := stamps_ms[-1]):
        raise log.error("every stamp is 0, so the trace lasts no time")

    slots, chances = np.unique((stamps_ms - 1) % period_ms, return_counts=True)
    edges_ms = np.unique(np.concatenate([[0, period_ms], slots, slots + 1]))
    rate_bps = np.zeros(len(edges_ms) - 1)
    rate_bps[np.searchsorted(edges_ms, slots)] = chances * MAHIMAHI_PACKET_BITS * 1000
    log.form = "a Mahimahi file"
    log.notes.append("each row is a time in ms at which 1,500 bytes can be delivered")
    log.notes.append(f"longest gap {seconds(np.diff(stamps_ms, prepend=0).max() / 1000)}")
    return LinkTrace(edges_ms / 1000, rate_bps)


def _from_rates(table: Table) -> dict[str, LinkTrace]:
    """A row gives a rate or, with `size_column`, the amount that was carried in its duration."""
    amounts = table.find(_AMOUNTS)
    time, value = columns.find_series(table, _AMOUNTS if amounts else _RATES)
    timed = amounts or table.file.duration_column or table.file.duration_unit
    lasts = table.need(DURATIONS) if timed else None
    who = find_users(table, _USERS)
    used = [time, *date_columns(table, time), value, lasts, who]
    rows = columns.read_rows(table, used, ["direction", "activity", "event type"])
    (times_s,), _ = read_times(rows, [time], peers=[value])
    if not table.file.rate_column:
        _question_direction(rows, value)
    if lasts := lasts or _find_durations(rows, value, times_s[rows.good]):
        lengths_s = read_numbers(rows, lasts, DURATIONS, "s")
        rows.leave_out(lengths_s == 0, lasts, "no duration")
    if amounts:
        bits = read_numbers(rows, value, _AMOUNTS, "bytes", [time])
        rates_bps = bits / np.where(rows.good, lengths_s, 1)
    else:
        rates_bps = read_numbers(rows, value, _RATES, None, [time])

    links = {}
    for name, own in read_series(rows, who, times_s).items():
        own = own[time_order(times_s[own], "rows", table.log)]
        if not lasts:
            links[name] = _held(times_s[own], rates_bps[own], name, table.log)
            continue
        shorter_s = np.minimum(lengths_s[own[1:]], lengths_s[own[:-1]])
        if own[1:].size and np.median(shorter_s - 2 * np.diff(times_s[own])) > 0:
            raise table.log.error(f"by {lasts}, the rows overlap. Set {option('duration_unit')}")
        links[name] = LinkTrace(np.append(0, np.cumsum(lengths_s[own])), rates_bps[own])
    table.log.notes.append(f"each rate holds {'for its duration' if lasts else 'until the next'}")
    table.log.notes.append(
        f"the rows span {seconds(np.ptp(times_s[rows.good]))}, with an unweighted mean of "
        f"{_rate(rates_bps[rows.good].mean())}"
    )
    return links


def _question_direction(rows: Rows, rate: Column) -> None:
    """Another column of rates may be the uplink, unless this one is named so."""
    rank = _RATES.rank(rate.name)
    down = rank == _GROUPS.index(_DOWNLINKS)
    others = [column for column in rows.unused if RATE.split(column.name)[1]]
    if not down:
        others = [c for c in others if {*UP.split()} & {*re.split("[^a-z]", c.name.lower())}]
    if others and (rank or 0) >= len(_UPLINKS):
        cause = f"{rate} {'is' if down else 'may be'} the downlink"
        raise rows.table.ask(_RATES, cause, [rate, *others])
    if down:
        columns.warn_of_downlink(rows, rate, "rate_column")


def _find_durations(rows: Rows, rate: Column, times_s: np.ndarray) -> Column | None:
    """The column that is named a duration and fits the times. Others get a question.

    A log that gives each row's length beside a number without a unit probably counts bytes.
    """
    spare = {column: roughly(column.sample) for column in rows.unused}
    clocks = [] if RATE.split(rate.name)[1] else [*spare.values(), times_s, 1000 * times_s]
    for column, lengths in spare.items():
        if DURATIONS.rank(column.name) is not None:
            if _are_steps(TIME.convert(lengths, TIME.split(column.name)[1] or "s"), times_s):
                rows.unused.remove(column)
                return column
            fix = f"{option('duration_column')} if a rate holds for that, and not until the next"
            columns.question(rows, column, "duration", fix, sure=False)
        if len({*lengths}) > 1 and lengths[2:].size and any(_are_steps(lengths, c) for c in clocks):
            keys = ", ".join(map(option, ["size_column", "duration_column", "duration_unit"]))
            fix = f"{keys} if {rate} counts bytes per interval and is no rate"
            columns.question(rows, column, "duration", fix)
    return None


def _are_steps(lengths: np.ndarray, clock: np.ndarray) -> bool:
    """Whether lengths are a clock's steps to their rows, or from them."""
    steps = np.diff(clock[: len(lengths)])
    if not len(steps) == len(lengths) - 1 > 0 or steps.min() <= 0:
        return False
    fits = np.isclose(steps, [lengths[1:], lengths[:-1]], rtol=0.01, atol=0)
    return bool(fits.mean(axis=1).max() > 0.9)


def _held(times_s: np.ndarray, rates_bps: np.ndarray, name: str, log: Log) -> LinkTrace:
    """Each rate holds until the next row's time; the last of each run for the median step."""
    starts_s, slot, repeats = np.unique(times_s, return_inverse=True, return_counts=True)
    if len(starts_s) < 2:
        fix = f". If its column holds no users, name it in {option('ignore_columns')}"
        raise log.error(
            f"a link needs rates at two or more times, but user {name!r} has only one"
            + fix * (name != ALL)
        )
    if shared := int(repeats[repeats > 1].sum()):
        log.warnings.append(f"averaged the rates of {counted(shared, 'row')} that share a time")
    steps_s = np.diff(starts_s)
    longest_s = log.file.max_gap_s or max(10, 10 * np.quantile(steps_s, 0.5, method="lower"))
    gaps = steps_s > longest_s
    usual_s = longest_s if gaps.all() else np.median(steps_s[~gaps])
    if gaps.any():
        log.warnings.append(
            f"cut out {counted(gaps.sum(), 'gap')} of up to {seconds(steps_s.max())} in which "
            f"nothing was measured; raise {option('max_gap_s')} if the rate holds through them"
        )
    if not log.file.max_gap_s and (held_s := steps_s[~gaps].max()) >= 3600:
        log.warnings.append(f"a rate holds for {seconds(held_s)}; see {option('max_gap_s')}")
    edges_s = starts_s - starts_s[0] - np.append(0, np.cumsum((steps_s - usual_s) * gaps))
    return LinkTrace(
        np.append(edges_s, edges_s[-1] + usual_s), np.bincount(slot, rates_bps) / repeats
    )


def _rate(rate_bps: float) -> str:
    return f"{rate_bps / 1e6:,.4f} Mbit/s" if rate_bps >= 1e5 else f"{rate_bps:,.1f} bit/s"
