"""The intervals that iperf reports. Several tests in one file follow one another."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.traces.kinds.forms import IPERF_JSON
from netsim.traces.log import Log
from netsim.traces.records import LinkTrace
from netsim.traces.tables.text import Text

_INTERVAL = re.compile(
    r"\[ *(?P<stream>\d+|SUM)\](?P<role>\[..-.\])?\s+(?P<start>\d+\.\d+)-\s*(?P<end>\d+\.\d+)\s+sec"
    r"\s.*?\s(?P<rate>\d+\.?\d*)\s(?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec(?P<rest>.*)"
)
_REVERSED = "the server sends, so this is a downlink, which now stands for the uplink"
_OFFERED = "a UDP sender reports what it offered, not what arrived; give the receiver's report"
_NEW_TEST = "Connecting to|Accepted conn|Client connecting"


class _Test(NamedTuple):
    intervals: list[tuple[float, float]]
    """The length in seconds and the rate in bit/s of each."""
    reverse: bool
    offered: bool


def from_iperf(text: Text) -> LinkTrace:
    log = text.log
    log.needs_no_options()
    tests = list(_from_json(text) if log.form == IPERF_JSON else _from_text(text))
    uplinks = [test for test in tests if test.intervals and not test.reverse]
    taken = uplinks or tests
    lasting = [interval for test in taken for interval in test.intervals if interval[0] > 0]
    if not lasting:
        raise log.error(f"this is {log.form}, but it reports no interval. Run iperf3 with `-i 1`")
    log.warnings += [_REVERSED] * (not uplinks) + [_OFFERED for test in taken if test.offered]
    log.used = len(lasting)
    log.left_out["empty or of reversed tests"] += sum(len(t.intervals) for t in tests) - log.used
    log.notes.append("the rate of each interval, over all streams")
    lengths_s, rates_bps = np.array(lasting).T
    return LinkTrace(np.append(0, np.cumsum(lengths_s)), rates_bps)


def _from_json(text: Text) -> Iterator[_Test]:
    """Whole reports, or the events of --json-stream. The server's report counts if it received."""
    log, rest, reverse = text.log, "".join(text.blocks()).strip(), False
    try:
        while rest:
            report, end = json.JSONDecoder().raw_decode(rest)
            rest = rest[end:].lstrip()
            if event := report.get("event"):
                data = report["data"]
                report = {event: data, "intervals": [data] * (event == "interval")}
            if "error" in report:
                log.warnings.append(f"iperf3 reports an error: {report['error']!r}")
            if "start" in report:
                reverse = bool(report["start"].get("test_start", {}).get("reverse"))
            report = report if reverse else report.get("server_output_json", report)
            sums = [row["sum"] for row in report["intervals"] if not row["sum"].get("omitted")]
            log.left_out["omitted"] += len(report["intervals"]) - len(sums)
            if not all(0 <= row["bits_per_second"] < 1e13 for row in sums):
                raise ValueError("an impossible rate")
            intervals = [(float(row["end"] - row["start"]), row["bits_per_second"]) for row in sums]
            offered = any("packets" in row and "jitter_ms" not in row for row in sums)
            yield _Test(intervals, reverse, offered)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise log.error(f"this is {log.form}, but it is cut short or damaged ({error})") from None


def _from_text(text: Text) -> list[_Test]:
    """With --get-server-output, the server's report follows the client's, and replaces it."""
    log, tests, before = text.log, list[_Test](), ""
    for part in re.split(f"(?m)^(?=.*(?:{_NEW_TEST}))", "\n".join(text.lines())):
        intervals = list(_intervals(part, log))
        # Only a sender counts retries, or datagrams without their losses.
        offered = re.search(r"(rate|width)\s+Total Datagrams|Sending \d+ byte datagrams", part)
        sends = (offered or "Cwnd" in part) and "[RX-S]" not in part
        reverse = "Reverse mode" in part or ("Accepted conn" in part and sends)
        if "Server output:" in before and intervals:
            log.left_out["also in the server's report"] += len(tests[-1].intervals)
            reverse = tests.pop().reverse
        tests.append(_Test(intervals, bool(reverse), bool(offered)))
        before = part
    return tests


def _intervals(test: str, log: Log) -> Iterator[tuple[float, float]]:
    summed, reached_s = "[SUM]" in test, 0.0
    for before, line in itertools.pairwise(["", *test.splitlines()]):
        row = _INTERVAL.search(line)
        if not row and re.search(r"\sBytes|[KMGT]Bytes|/sec", line):
            log.unreadable(1, f"no interval and rate ({line[:60]!r})")
        elif not row or line == before:  # An interrupted test repeats its last line.
            log.left_out["of other text"] += 1
        elif (summed and row["stream"] != "SUM") or row["role"] in ("[RX-C]", "[TX-S]"):
            log.left_out["of single streams or the downlink"] += 1
        else:
            start_s, end_s = float(row["start"]), float(row["end"])
            whole = start_s == 0 < reached_s <= end_s * 1.1
            if whole or re.search("sender|receiver|omitted", row["rest"]):
                log.left_out["summaries or omitted"] += 1
            elif 0 < start_s < reached_s - 0.1:
                raise log.error(f"intervals overlap at {start_s} s. Keep one client's lines only")
            else:
                base, bits = (1024, 8) if row["unit"] == "Bytes" else (1000, 1)
                scale = bits * base ** " KMGT".index(row["prefix"] or " ")
                yield end_s - start_s, float(row["rate"]) * scale
                reached_s = end_s
