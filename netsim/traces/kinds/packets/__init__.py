"""Packet traces: captures, ns-2 traces, and tables of packets or flows."""

import re
from array import array
from collections import Counter
from dataclasses import replace

import numpy as np

from netsim.traces.kinds import forms
from netsim.traces.kinds.packets.captures import BrokenCapture, is_capture, read_frames
from netsim.traces.kinds.packets.frames import SOURCE_FINDERS, WIFI_TYPES, WifiSenders, address_text
from netsim.traces.kinds.packets.rows import from_table
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import PacketTrace
from netsim.traces.settings import TraceFile
from netsim.traces.tables.files import MAX_ROWS, Content, survey
from netsim.traces.tables.names import UNKNOWN, in_natural_order
from netsim.traces.tables.order import time_order, warn_of_stray_times
from netsim.traces.tables.text import Text

_TIME = r"(?P<time>\d+\.?\d*(?:e-?\d+)?)"
#: Any event on a wired link; and an agent's sending in the old and the new wireless format.
_NS2_EVENTS = [
    re.compile(pattern.replace(" ", r"\s+"))
    for pattern in (
        rf"[-+rdh] {_TIME} (?P<hop>\d+) (?P<to>\d+) \S+ (?P<size>\d+) \S+ \S+ "
        r"(?P<node>\S+)\.-?\d+ \S+ \S+ (?P<id>\d+)",
        rf"s {_TIME} _(?P<node>\d+)_ AGT \S+ (?P<id>\d+) \S+ (?P<size>\d+) ",
        rf"s -t {_TIME} .*-Ni (?P<node>\d+) .*-Nl AGT .*-Il (?P<size>\d+) .*-Ii (?P<id>\d+)",
    )
]


def read_packets(file: TraceFile) -> PacketTrace:
    """Read packets in any form. The content tells which, not the file's name."""
    log = Log(file)
    content = survey(log)
    if is_capture(content.head):
        trace = _from_capture(content, log)
    else:
        text = forms.recognise(log, "packets", content)
        trace = _from_ns2(text) if log.form in (forms.NS2, forms.NS2_WIRELESS) else from_table(text)

    if trace.exported:  # A run does not write its packets in time order.
        order: np.ndarray | slice = np.argsort(trace.times_s, kind="stable")
    else:
        order = time_order(trace.times_s, "packets", log)
    times_s = trace.times_s[order]
    warn_of_stray_times(times_s, log)
    if UNKNOWN in trace.sources:
        count = int(np.sum(trace.source == trace.sources.index(UNKNOWN)))
        log.warnings.append(f"{counted(count, 'packet')} without a source went under {UNKNOWN!r}")
    size = f"{trace.sizes_bits.sum() / 8:,.3f}".rstrip("0").rstrip(".")
    return replace(
        trace,
        times_s=times_s if trace.exported else times_s - times_s[0],
        sizes_bits=trace.sizes_bits[order],
        source=trace.source[order],
        **log.remarks(
            f"{counted(len(times_s), 'packet')}, {size} bytes, "
            f"{counted(len(trace.sources), 'source')}, {seconds(times_s[-1] - times_s[0])}"
        ),
    )


def _from_capture(content: Content, log: Log) -> PacketTrace:
    log.form = "a capture"
    log.needs_no_options()
    times_ns, sizes_bytes, senders = array("q"), array("q"), array("i")
    addresses: dict[bytes, int] = {}
    wifi, faults = WifiSenders(log.left_out), Counter[str]()
    with content.open() as stream:
        try:
            for time_ns, wire_bytes, link_type, data in read_frames(stream, content.head):
                address = None
                if time_ns is None:
                    faults["no time"] += 1
                elif link_type in SOURCE_FINDERS:
                    address = SOURCE_FINDERS[link_type](data)
                elif link_type in WIFI_TYPES:
                    address, wire_bytes = wifi.find(data, link_type, wire_bytes)
                else:
                    faults[f"link type {link_type}, which needs exporting as CSV"] += 1
                if address is None or time_ns is None:
                    continue
                if len(times_ns) == MAX_ROWS:
                    raise log.error(f"the capture has more than the limit of {MAX_ROWS:,} packets")
                times_ns.append(time_ns)
                sizes_bytes.append(wire_bytes)
                senders.append(addresses.setdefault(address, len(addresses)))
        except BrokenCapture as fault:
            read = counted(len(times_ns) + faults.total() + log.left_out.total(), "packet")
            log.warnings.append(f"the capture is {fault} after {read}, and was read only that far")
    others = [f"{count:,} {why}" for why, count in log.left_out.items()]
    for cause, count in faults.items():
        log.unreadable(count, cause)
    if not times_ns:
        causes = "; ".join([*log.warnings, *others])
        raise log.error(f"the capture has no packets that can be read. {causes}".strip(". "))

    log.used = len(times_ns)
    who = "Wi-Fi transmitters" if wifi.last else "IP or, without IP, MAC addresses"
    log.notes.append(f"sizes are lengths on the wire; sources are {who}")
    ranks, sources = in_natural_order([address_text(address) or UNKNOWN for address in addresses])
    times_s = (np.asarray(times_ns) - min(times_ns)) / 1e9
    return PacketTrace(times_s, np.asarray(sizes_bytes) * 8, ranks[np.asarray(senders)], sources)


def _from_ns2(text: Text) -> PacketTrace:
    """A packet has a row for each event on each hop, and counts at its first."""
    log = text.log
    log.needs_no_options()
    firsts: dict[str, tuple[float, int, str]] = {}
    strange = reused = 0
    for line in text.lines():
        event = next(filter(None, (pattern.match(line) for pattern in _NS2_EVENTS)), None)
        if event and event["id"] not in firsts:
            firsts[event["id"]] = float(event["time"]), 8 * int(event["size"]), event["node"]
        elif event or re.match(r"[srfdD] .* (AGT|RTR|MAC|IFQ) |[MNv] ", line):
            log.left_out["other events"] += 1
            if event and float(event["time"]) != firsts[event["id"]][0]:
                reused += _departures(event)
        else:
            strange += 1
    log.unreadable(strange, "no event of ns-2")
    if not firsts:
        raise log.error(f"this is {log.form}, but no agent sends in it. Run with -agentTrace ON")
    if reused > 0:
        problem = f"{counted(reused, 'packet')} left a source under the id of an earlier one"
        if reused >= len(firsts):
            raise log.error(f"{problem}, so hops cannot be told from packets. Is it several runs?")
        log.warnings.append(f"{problem}, and did not count")
    log.used = len(firsts)
    log.notes.append(
        "each packet once, at the node that sends it first; times in s, sizes in bytes"
    )
    times_s, sizes_bits, nodes = zip(*firsts.values(), strict=True)
    return PacketTrace(np.array(times_s), np.array(sizes_bits), *in_natural_order(nodes))


def _departures(event: re.Match[str]) -> int:
    """1 if the packet leaves its source here, and -1 if a loop in the routes brings it back."""
    kind, node = event.string[0], event["node"]
    leaves = kind == "s" or (kind == "+" and event["hop"] == node)
    return leaves - (kind == "r" and event["to"] == node)
