"""Tables with a row for each packet or flow, and a run's own export."""

import numpy as np
import pyarrow.compute as pc

from netsim.traces.kinds.columns import find_series, find_unit, read_rows
from netsim.traces.kinds.packets import flows
from netsim.traces.log import counted
from netsim.traces.records import PacketTrace
from netsim.traces.settings import option
from netsim.traces.tables.names import ALL, UNKNOWN, read_names
from netsim.traces.tables.numbers import read_numbers
from netsim.traces.tables.table import Column, Role, Rows, Table
from netsim.traces.tables.text import Text
from netsim.traces.tables.times import TIMES, read_times, time_columns
from netsim.traces.tables.units import SIZE

MAX_PACKET_BITS = 8e9
#: The longest IP packet, with room for a link's header.
_LONGEST_BYTES = 66_000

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
)
_SOURCES = Role(
    "source",
    (
        "source src sourceip srcip sourceaddress srcaddress srcaddr saddr sourceipaddress "
        "wscolsource wscoldefsrc sa idorigh ipv4srcaddr sourceipv4address",
        "user userid sender",
        "client clientid device deviceid host node nodeid ue ueid srcmac sourcemac",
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
    if table.find(flows.COUNTS):
        return flows.from_flows(table, table.find(_SOURCES))
    table.log.form = "a table of packets"
    time, size = find_series(table, _SIZES)
    senders = _find_sources(table, [time, size])
    outcomes = _find_outcomes(table)
    # An address says who sent a packet, whichever way it went. A user's name does not.
    meanings = ["event type", "duration", "number of packets"]
    if not any(role.rank(c.name) == 0 for c in senders for role in [_SOURCES, *_ADDRESSES]):
        meanings.append("direction")

    rows = read_rows(table, [*time_columns(table, time), size, *senders, *outcomes], meanings)
    (times_s,) = read_times(rows, [time], peers=[size]).columns_s
    sizes_bits = _read_sizes(rows, size, time)
    if outcomes:
        rows.leave_out(times_s < 0, time, "a negative time")
    elif large := int(np.sum(rows.good & (sizes_bits > 8 * _LONGEST_BYTES))):
        table.log.warnings.append(
            f"{counted(large, 'row')} with more bytes than an IP packet holds. If the rows are "
            f"flows, set {option('packets_column')} and {option('duration_column')}"
        )
    received = _is_received_background(rows, *outcomes) if outcomes else rows.good
    source, sources = _read_sources(rows, senders)
    if outcomes and not np.any(received & rows.good):
        raise table.log.error("this export of a run has no received background packets")
    rows.set_aside(~received, "lost or part of an update")
    keep = rows.settle()
    sizes_bits = sizes_bits[keep].astype(np.int64)
    return PacketTrace(times_s[keep], sizes_bits, source[keep], sources, exported=bool(outcomes))


def _find_sources(table: Table, taken: list[Column]) -> list[Column]:
    """The columns that give a packet's source. The first that is not empty counts."""
    if table.file.source_column is None and (
        addresses := [column for role in _ADDRESSES if (column := table.find(role))]
    ):
        named = table.find(_SOURCES)
        return [named] if named else addresses
    if column := table.find(_SOURCES):
        return [column]
    spare = [c for c in table.columns if c not in taken and not table.layout.holds_values(c.index)]
    remarks = table.log.warnings if spare and not table.has_header else table.log.notes
    remarks.append(f"all packets count as one source; {option('source_column')} can name a column")
    return []


def _find_outcomes(table: Table) -> list[Column]:
    """The columns `kind` and `lost` if the table is a run's export, and otherwise none."""
    kind, lost = map(table.find, _OUTCOMES)
    kinds = {cell.lower() for cell in table.layout.sample_of(kind.index)} if kind else set()
    if kind and lost and kinds & {"background", "update"}:
        return [kind, lost]
    if lost:
        table.log.warnings.append(f"{lost} was not used: every row counts as a packet")
    return []


def _read_sizes(rows: Rows, size: Column, time: Column) -> np.ndarray:
    unit = find_unit(rows.table, size, _SIZES, "size_unit", default="bytes")
    if SIZE.split(size.name)[0] in _PARTIAL_SIZES:
        rows.log.warnings.append(f"{size} is less than the length on the wire, which is frame.len")
    values = read_numbers(rows, size, peers=[time])
    bits = SIZE.convert(values, unit)
    rows.leave_out((bits < 0) | (bits > MAX_PACKET_BITS), size, "an impossible size")
    if unit in ("bytes", "bits"):
        rows.leave_out(values != np.floor(values), size, f"no whole number of {unit}")
    return np.rint(bits)


def _read_sources(rows: Rows, columns: list[Column]) -> tuple[np.ndarray, tuple[str, ...]]:
    if not columns:
        return np.zeros(len(rows.good), np.int32), (ALL,)
    rows.log.notes.append(f"sources from {' or else '.join(map(str, columns))}")
    choices = []
    for column in columns:
        text = rows.text(column)
        if any(role.rank(column.name) is not None for role in _ADDRESSES):
            # tshark lists the address of every header in a packet, outermost first.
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
