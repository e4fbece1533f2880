"""Tables with a row for each packet or flow, and a run's own export."""

import numpy as np
import pyarrow.compute as pc

from netsim.traces.kinds.columns import find_series, question, read_rows
from netsim.traces.kinds.packets import flows
from netsim.traces.log import counted
from netsim.traces.records import PacketTrace
from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.names import ALL, UNKNOWN, read_names
from netsim.traces.tables.numbers import find_unit, read_numbers
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.text import Text
from netsim.traces.tables.times import TIMES, date_columns, read_times
from netsim.traces.tables.units import SIZE

#: The longest IP packet, with room for a link's header.
_LONGEST_BYTES = 66_000
#: Ordinary frames, on Wi-Fi too, are shorter.
_USUAL_BYTES = 2400

_PARTIAL_SIZES = ("framecaplen", "iplen", "ipv6plen", "udplength", "tcplen", "datalen")
_SIZES = Role(
    "size",
    (
        "framelen wscollength wscolpacketlength",
        "size length len packetsize packetlength packetlen pktsize pktlen pktlength framesize "
        "framelength wirelength wirelen",
        "+",
        " ".join(_PARTIAL_SIZES),
    ),
    SIZE,
    "size_column",
    (0, 8e9),
)
_SOURCES = Role(
    "source",
    (
        "source src sourceip srcip sourceaddress srcaddress srcaddr saddr sourceipaddress "
        "wscolsource wscoldefsrc idorigh ipv4srcaddr sourceipv4address",
        "user userid sender",
        "client clientid device deviceid host node nodeid ue ueid srcmac sourcemac",
        "sa sip",
        "station terminal imsi",
    ),
    key="source_column",
)
#: tshark has a field for each kind of address, and a packet fills only some.
_ADDRESSES = [
    Role("source", names, key="source_column")
    for names in [("ipsrc", "ipsrchost"), ("ipv6src", "ipv6srchost"), ("ethsrc",), ("wlansa",)]
]
#: The columns that mark a table as a run's own export.
_OUTCOMES = [Role("kind", ("kind",)), Role("loss", ("lost",))]


def from_table(text: Text) -> PacketTrace:
    table = Table(text, [TIMES, _SIZES, _SOURCES, *_ADDRESSES, *flows.ROLES])
    if len(table.columns) == 1:
        raise table.log.error(
            "the table has one column, but packets need a time and a size. If it is a Mahimahi "
            f"file, read it as a link trace; otherwise check {option('separator')}"
        )
    senders = _find_sources(table)
    # An address says who sent a packet, whichever way it went. A user's name does not.
    addressed = any(_SOURCES.rank(c.name) in (0, 3) or _is_address(c) for c in senders)
    meanings = [] if addressed else ["direction"]
    if flows.has_flows(table):
        return flows.from_flows(table, senders[0] if senders else None, meanings)
    table.log.form = "a table of packets"
    time, size = find_series(table, _SIZES)
    outcomes = _find_outcomes(table)
    used = [time, *date_columns(table, time), size, *senders, *outcomes]
    rows = read_rows(table, used, ["event type", *meanings], look=False)
    (times_s,), _ = read_times(rows, [time], peers=[size])
    sizes_bits = _read_sizes(rows, size, time)
    if outcomes:
        rows.leave_out(times_s < 0, time, "a negative time")
    else:
        _question_flows(rows, size, sizes_bits[rows.good] / 8)
    received = _is_received_background(rows, *outcomes) if outcomes else rows.good
    source, sources = _read_sources(rows, senders)
    if outcomes and not np.any(received & rows.good):
        raise table.log.error("this export of a run has no received background packets")
    rows.set_aside(~received, "lost or part of an update")
    keep = rows.settle()
    sizes_bits = sizes_bits[keep].astype(np.int64)
    return PacketTrace(times_s[keep], sizes_bits, source[keep], sources, exported=bool(outcomes))


def _find_sources(table: Table) -> list[Column]:
    """The columns that give a packet's source. The first that is not empty counts."""
    named = table.find(_SOURCES)
    return [named] if named else list(filter(None, map(table.find, _ADDRESSES)))


def _is_address(column: Column) -> bool:
    return any(role.rank(column.name) is not None for role in _ADDRESSES)


def _question_flows(rows: Rows, size: Column, sizes_bytes: np.ndarray) -> None:
    """A duration may be a packet's airtime, but not beside what seem to be totals of bytes."""
    fix = f"{option('packets_column')} and {option('duration_column')} if the rows are flows"
    totals = SIZE.split(size.name)[0] == "" or bool(np.any(sizes_bytes > _USUAL_BYTES))
    for column in filter(flows.hints_at_flows, rows.unused):
        question(rows, column, "duration or number of packets", fix, sure=totals)
    if large := int(np.sum(sizes_bytes > _LONGEST_BYTES)):
        rows.log.warnings.append(
            f"{counted(large, 'row')} with more bytes than an IP packet holds. Set {fix}"
        )


def _find_outcomes(table: Table) -> list[Column]:
    """The columns `kind` and `lost` if the table is a run's export, and otherwise none."""
    kind, lost = map(table.find, _OUTCOMES)
    if kind and lost and kind.words & {"background", "update"}:
        return [kind, lost]
    if lost:
        table.log.warnings.append(f"{lost} was not used: every row counts as a packet")
    return []


def _read_sizes(rows: Rows, size: Column, time: Column) -> np.ndarray:
    if SIZE.split(size.name)[0] in _PARTIAL_SIZES:
        rows.log.warnings.append(f"{size} is less than the length on the wire, which is frame.len")
    bits = read_numbers(rows, size, _SIZES, "bytes", [time])
    if (unit := find_unit(rows, size, _SIZES, "bytes")) in ("bytes", "bits"):
        rows.leave_out(bits % SIZE.sizes[unit] > 0, size, f"no whole number of {unit}")
    return np.rint(bits)


def _read_sources(rows: Rows, columns: list[Column]) -> tuple[np.ndarray, tuple[str, ...]]:
    if not columns:
        named = any(not column.holds_values for column in rows.unused)
        remarks = rows.log.warnings if named and not rows.table.has_header else rows.log.notes
        remarks.append(f"all packets count as one source; {option('source_column')} names others")
        return np.zeros(len(rows.good), np.int32), (ALL,)
    rows.log.notes.append(f"sources from {' or else '.join(map(str, columns))}")
    choices = []
    for column in columns:
        text = rows.text(column)
        if _is_address(column):  # tshark lists that of every header in a packet, outermost first.
            text = pc.list_element(pc.split_pattern(text, ",", max_splits=1), 0)
        empty = rows.is_empty(column)
        choices.append(pc.if_else(empty, None, text) if empty.any() else text)
    return read_names(rows, pc.coalesce(*choices, UNKNOWN))


def _is_received_background(rows: Rows, kind: Column, lost: Column) -> np.ndarray:
    rows.log.form = "a run's export"
    rows.leave_out(~rows.holds(kind, ["background", "update"]), kind, "neither kind of packet")
    arrived = rows.holds(lost, ["0", "0.0", "false"])
    rows.leave_out(~arrived & ~rows.holds(lost, ["1", "1.0", "true"]), lost, "neither 0 nor 1")
    return rows.holds(kind, ["background"]) & arrived
