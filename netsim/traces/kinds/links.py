"""Link traces: iperf's reports, Mahimahi files, and tables of a rate over time."""

import numpy as np

from netsim.traces.kinds import columns, forms
from netsim.traces.kinds.columns import DOWN, DURATIONS, UP
from netsim.traces.kinds.iperf import from_iperf
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import Links, LinkTrace
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.files import survey
from netsim.traces.tables.names import ALL, find_users, read_users_of
from netsim.traces.tables.numbers import read_numbers, roughly
from netsim.traces.tables.table import Column, Role, Rows, Table
from netsim.traces.tables.times import TIMES, read_times, time_columns, time_order
from netsim.traces.tables.units import RATE, SIZE

MAHIMAHI_PACKET_BITS = 1500 * 8
MAX_RATE_BPS = 1e13
_MAX_STAMP_MS = 1e10
_NAMES = "throughput tput thpt goodput rate bitrate datarate linkrate bandwidth bw capacity"


def _named(ways: str) -> str:
    names = [*_NAMES.split(), "speed"]
    return " ".join(f"{way}{name} {name}{way}" for way in ways.split() for name in names)


_RATES = Role(
    "rate",
    (
        _named(UP),
        UP,
        _NAMES,
        "+",
        f"{_named('tx')} tx",
        f"{_named(DOWN + ' rx')} {DOWN} rx",
        "speed",
    ),
    RATE,
    "rate_column",
)
_DOWNLINK_RANK = 5
_AMOUNTS = Role("amount", (), SIZE, "size_column")


def read_links(file: TraceFile) -> Links:
    """Read the uplink's rate over time, for each user if the file has several."""
    log = Log(file, "a table of rates")
    text = forms.recognise(survey(log), "link", log)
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
    stamps_ms = _read_stamps(table)
    period_ms = stamps_ms[-1]
    slots, chances = np.unique((stamps_ms - 1) % period_ms, return_counts=True)
    edges_ms = np.unique(np.concatenate([[0, period_ms], slots, slots + 1]))
    rate_bps = np.zeros(len(edges_ms) - 1)
    rate_bps[np.searchsorted(edges_ms, slots)] = chances * MAHIMAHI_PACKET_BITS * 1000
    table.log.form = "a Mahimahi file"
    table.log.notes.append("each row is a time in ms at which 1,500 bytes can be delivered")
    table.log.notes.append(f"longest gap {seconds(np.diff(stamps_ms, prepend=0).max() / 1000)}")
    return LinkTrace(edges_ms / 1000, rate_bps)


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


def _from_rates(table: Table) -> dict[str, LinkTrace]:
    """A row gives a rate or, with `size_column`, the amount that was carried in its duration."""
    amounts = table.find(_AMOUNTS)
    time, value = columns.find_series(table, _AMOUNTS if amounts else _RATES)
    lasts = table.need(DURATIONS) if amounts else table.find(DURATIONS)
    who = find_users(table)
    used = [*time_columns(table, time), value, lasts, who]
    rows = columns.read_rows(table, used, ["direction", "state", "event type"], look=True)
    (times_s,) = read_times(rows, [time], peers=[value]).columns_s
    _question_direction(rows, value, used)
    durations_s = columns.read_durations(rows, lasts, "s") if lasts else None
    values = read_numbers(rows, value, peers=[time])
    if lasts and durations_s is not None:
        rows.leave_out(durations_s == 0, lasts, "no duration")
    elif not RATE.split(value.name)[1]:
        _question_amounts(rows, value, used, times_s)
    if amounts and durations_s is not None:
        unit = columns.find_unit(table, value, _AMOUNTS, "size_unit", "bytes")
        rates_bps = SIZE.convert(values, unit) / np.where(rows.good, durations_s, 1)
    else:
        rates_bps = RATE.convert(values, columns.find_unit(table, value, _RATES, "rate_unit", None))
    rows.leave_out((rates_bps < 0) | (rates_bps > MAX_RATE_BPS), value, "an impossible rate")
    if not who:
        columns.refuse_mixed_series(rows, used, times_s)
    users = read_users_of(rows, who)
    good = rows.settle()

    links = {}
    for name, own in users.items():
        own = own[time_order(times_s[own], "rows", table.log)]
        if durations_s is None:
            links[name] = _held(times_s[own], rates_bps[own], name, table.log)
        elif own[1:].size and np.median(durations_s[own][1:] - 2 * np.diff(times_s[own])) > 0:
            raise table.log.error(
                f"by {lasts}, the rows overlap. Set {option('duration_unit')}, or name the column "
                f"in {option('ignore_columns')}"
            )
        else:
            links[name] = LinkTrace(np.append(0, np.cumsum(durations_s[own])), rates_bps[own])
    table.log.notes.append(f"each rate holds {'for its duration' if lasts else 'until the next'}")
    table.log.notes.append(
        f"the rows span {seconds(np.ptp(times_s[good]))}, with an unweighted mean of "
        f"{_rate(rates_bps[good].mean())}"
    )
    return links


def _question_direction(rows: Rows, rate: Column, used: list[Column | None]) -> None:
    unused = rows.table.unused(used)
    down = [c for c in unused if columns.tells(rows.table, c, "direction")]
    down = [c for c in down if rows.holds(c, [*DOWN.split(), "rx"])[rows.good].all()]
    if _RATES.rank(rate.name) == _DOWNLINK_RANK and not rows.file.rate_column:
        if others := [column for column in unused if RATE.split(column.name)[1]]:
            raise rows.table.ask(_RATES, f"{rate} is the downlink", [rate, *others])
        down.append(rate)
    if down and not rows.file.rate_column:
        rows.log.warnings.append(
            f"{down[0]} shows a downlink, which now stands for the uplink; "
            f"set {option('rate_column')} to confirm that"
        )


def _question_amounts(
    rows: Rows, rate: Column, used: list[Column | None], times_s: np.ndarray
) -> None:
    """A log that gives each row's length beside a number without a unit probably counts bytes."""
    spare = {c: roughly(rows.table.layout.sample_of(c.index)) for c in rows.table.unused(used)}
    clocks = [*spare.values(), times_s[rows.good], 1000 * times_s[rows.good]]
    for column, lengths in spare.items():
        for steps in (np.diff(clock[: len(lengths)]) for clock in clocks):
            if (
                len(steps) == len(lengths) - 1 > 1
                and np.ptp(lengths) > 0
                and any(
                    np.isclose(steps, own, rtol=0.01, atol=0).mean() > 0.9 and steps.min() > 0
                    for own in (lengths[1:], lengths[:-1])
                )
            ):
                keys = ", ".join(map(option, ["size_column", "duration_column", "duration_unit"]))
                fix = f"{keys} if {rate} counts bytes per interval and is no rate"
                raise columns.question(rows, column, "duration", fix)


def _held(times_s: np.ndarray, rates_bps: np.ndarray, name: str, log: Log) -> LinkTrace:
    """Each rate holds until the next row's time; the last of each run for the median step."""
    starts_s, slot, repeats = np.unique(times_s, return_inverse=True, return_counts=True)
    if len(starts_s) < 2:
        raise log.error(f"a link needs rates at two or more times, but {name!r} has only one")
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
    edges_s = starts_s - starts_s[0] - np.append(0, np.cumsum((steps_s - usual_s) * gaps))
    return LinkTrace(
        np.append(edges_s, edges_s[-1] + usual_s), np.bincount(slot, rates_bps) / repeats
    )


def _rate(rate_bps: float) -> str:
    return f"{rate_bps / 1e6:,.4f} Mbit/s" if rate_bps >= 1e5 else f"{rate_bps:,.1f} bit/s"
