"""The intervals that iperf reports. Several tests in one file follow one another."""

import json
import re
from collections.abc import Iterator

import numpy as np

from netsim.traces.kinds.forms import IPERF_JSON
from netsim.traces.records import LinkTrace
from netsim.traces.tables.text import Text

_INTERVAL = re.compile(
    r"\[ *(?P<stream>\d+|SUM)\](?P<role>\[..-.\])?\s+(?P<start>\d+\.\d+)-\s*(?P<end>\d+\.\d+)\s+sec"
    r"\s.*?\s(?P<rate>\d+\.?\d*)\s(?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec(?P<rest>.*)"
)
_REVERSED = "the server sends, so this is a downlink, which now stands for the uplink"
_OFFERED = "a UDP sender reports what it offered, not what arrived; give the receiver's report"


def from_iperf(text: Text) -> LinkTrace:
    log = text.log
    log.needs_no_options()
    intervals = list(_from_json(text) if log.form == IPERF_JSON else _from_text(text))
    lasting = [(length_s, rate_bps) for length_s, rate_bps in intervals if length_s > 0]
    if not lasting:
        raise log.error(f"this is {log.form}, but it reports no interval. Run iperf3 with `-i 1`")
    log.used = len(lasting)
    log.left_out["empty intervals"] += len(intervals) - len(lasting)
    log.notes.append("the rate of each interval, over all streams")
    lengths_s, rates_bps = np.array(lasting).T
    return LinkTrace(np.append(0, np.cumsum(lengths_s)), rates_bps)


def _from_json(text: Text) -> Iterator[tuple[float, float]]:
    """Whole reports, or the events of --json-stream."""
    log, rest = text.log, "".join(text.blocks()).strip()
    try:
        while rest:
            report, end = json.JSONDecoder().raw_decode(rest)
            rest = rest[end:].lstrip()
            if event := report.get("event"):
                report = {
                    event: report["data"],
                    "intervals": [report["data"]] * (event == "interval"),
                }
            if "error" in report:
                log.warnings.append(f"iperf3 reports an error: {report['error']!r}")
            if report.get("start", {}).get("test_start", {}).get("reverse"):
                log.warnings.append(_REVERSED)
            for total in (interval["sum"] for interval in report["intervals"]):
                if "packets" in total and "jitter_ms" not in total:
                    log.warnings.append(_OFFERED)
                if total.get("omitted"):
                    log.left_out["omitted"] += 1
                elif 0 <= total["bits_per_second"] < 1e13:
                    yield float(total["end"] - total["start"]), total["bits_per_second"]
                else:
                    raise ValueError("an impossible rate")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise log.error(f"this is {log.form}, but it is cut short or damaged ({error})") from None


def _from_text(text: Text) -> Iterator[tuple[float, float]]:
    log = text.log
    tests: list[list[re.Match[str]]] = [[]]
    for line in text.lines():
        if tests[-1] and tests[-1][-1].string == line:  # An interrupted test does this.
            log.left_out["repeated"] += 1
        elif row := _INTERVAL.search(line):
            tests[-1].append(row)
        elif re.search(r"\sBytes|[KMGT]Bytes|/sec", line):
            log.unreadable(1, f"no interval and rate ({line[:60]!r})")
        else:
            log.left_out["of other text"] += 1
            tests += [[]] * bool(re.search("Connecting to|Accepted conn|Client connecting", line))
            log.warnings += [_REVERSED] * ("Reverse mode" in line)
            log.warnings += [_OFFERED] * bool(re.search(r"(rate|width)\s+Total Datagrams", line))
    for rows in tests:
        summed, reached_s = any(row["stream"] == "SUM" for row in rows), 0.0
        for row in rows:
            start_s, end_s = float(row["start"]), float(row["end"])
            if (summed and row["stream"] != "SUM") or row["role"] in ("[RX-C]", "[TX-S]"):
                log.left_out["of single streams or the downlink"] += 1
            elif (
                re.search("sender|receiver|omitted", row["rest"])
                or start_s == 0 < reached_s <= end_s * 1.1
            ):
                log.left_out["summaries or omitted"] += 1
            elif 0 < start_s < reached_s - 0.1:
                raise log.error(f"intervals overlap at {start_s} s. Keep one client's lines only")
            else:
                base, bits = (1024, 8) if row["unit"] == "Bytes" else (1000, 1)
                scale = bits * base ** " KMGT".index(row["prefix"] or " ")
                yield end_s - start_s, float(row["rate"]) * scale
                reached_s = end_s
