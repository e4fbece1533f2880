"""Packet traces: captures, tables of times and sizes, and a run's own export."""

from array import array
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.kinds.packets.captures import BrokenCapture, is_capture, read_frames
from netsim.traces.kinds.packets.frames import SOURCE_FINDERS, address_text
from netsim.traces.kinds.series import find_series, find_unit
from netsim.traces.log import Log, counted, seconds
from netsim.traces.records import PacketTrace
from netsim.traces.settings import TraceFile, option
from netsim.traces.tables.files import MAX_ROWS, Content, survey
from netsim.traces.tables.names import in_natural_order, read_names
from netsim.traces.tables.numbers import read_numbers
from netsim.traces.tables.table import Column, Role, Rows, Table
from netsim.traces.tables.times import (
    TIMES,
    read_times,
    time_columns,
    time_order,
    warn_of_stray_times,
)
from netsim.traces.tables.units import SIZE

#: The name of the one source of a table without sources, and of packets whose source is missing.
ALL, UNKNOWN = "all", "unknown"
MAX_PACKET_BITS = 8e9

_PARTIAL_SIZES = ("framecaplen", "iplen", "ipv6plen", "udplength", "tcplen", "datalen")
_SIZES = Role(
    "size",
    (
        "framelen wscollength wscolpacketlength",
        "size length len packetsize packetlength packetlen pktsize pktlen pktlength framesize "
        "framelength wirelength wirelen",
        "-",
        " ".join(_PARTIAL_SIZES),
    ),
    SIZE,
    "size_column",
)
_SOURCES = Role(
    "source",
    (
        "source src sourceip srcip sourceaddress srcaddress srcaddr saddr sourceipaddress "
        "wscolsource wscoldefsrc",
        "user userid sender",
        "client clientid device deviceid host node nodeid ue ueid srcmac sourcemac",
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


def read_packets(file: TraceFile) -> PacketTrace:
    """Read a capture or a table of packets. The content tells which, not the file's name."""
    log = Log(file.path)
    content = survey(log)
    if is_capture(content.head):
        if unused := file.model_dump(exclude={"path"}, exclude_none=True):
            log.warnings.append(f"a capture needs no options, so {', '.join(unused)} had no effect")
        trace = _from_capture(content, log)
    else:
        trace = _from_table(Table(file, content, [TIMES, _SIZES, _SOURCES, *_ADDRESSES], log))

    if trace.exported:  # A run does not write its packets in time order.
        order: np.ndarray | slice = np.argsort(trace.times_s, kind="stable")
    else:
        order = time_order(trace.times_s, "packets", log)
    times_s = trace.times_s[order]
    warn_of_stray_times(times_s, log)
    size = f"{trace.sizes_bits.sum() / 8:,.3f}".rstrip("0").rstrip(".")
    log.notes.append(
        f"{counted(len(times_s), 'packet')}, {size} bytes, "
        f"{counted(len(trace.sources), 'source')}, {seconds(times_s[-1] - times_s[0])}"
    )
    return replace(
        trace,
        times_s=times_s if trace.exported else times_s - times_s[0],
        sizes_bits=trace.sizes_bits[order],
        source=trace.source[order],
        notes=tuple(log.notes),
        warnings=tuple(log.warnings),
    )


def _from_capture(content: Content, log: Log) -> PacketTrace:
    times_ns, sizes_bytes, senders = array("q"), array("q"), array("i")
    addresses: dict[bytes, int] = {}
    left_out: Counter[str] = Counter()
    faults = []
    with content.open() as stream:
        try:
            for time_ns, wire_bytes, link_type, data in read_frames(stream, content.head):
                if time_ns is None:
                    left_out["without a time"] += 1
                elif link_type not in SOURCE_FINDERS:
                    left_out[f"of link type {link_type}, which needs exporting as CSV"] += 1
                elif len(times_ns) == MAX_ROWS:
                    raise log.error(f"the capture has more than the limit of {MAX_ROWS:,} packets")
                else:
                    times_ns.append(time_ns)
                    sizes_bytes.append(wire_bytes)
                    address = SOURCE_FINDERS[link_type](data)
                    senders.append(addresses.setdefault(address, len(addresses)))
        except BrokenCapture as fault:
            read = counted(len(times_ns) + left_out.total(), "packet")
            faults.append(f"the capture is {fault} after {read}, and was read only that far")
    faults += [f"left out {counted(count, 'packet')} {why}" for why, count in left_out.items()]
    if not times_ns:
        raise log.error("; ".join(["the capture has no packets that can be read", *faults]))

    log.warnings += faults
    log.notes.append("sizes are lengths on the wire; sources are IP or, without IP, MAC addresses")
    ranks, sources = in_natural_order([address_text(address) or UNKNOWN for address in addresses])
    source = ranks[np.asarray(senders)]
    _warn_of_unknown_sources(source, sources, log)
    times_s = (np.asarray(times_ns) - min(times_ns)) / 1e9
    return PacketTrace(times_s, np.asarray(sizes_bytes) * 8, source, sources)


def _from_table(table: Table) -> PacketTrace:
    if len(table.columns) == 1:
        raise table.log.error(
            "the table has one column, but packets need a time and a size. If it is a Mahimahi "
            f"file, read it as a link trace; otherwise check {option('separator')}"
        )
    time, size = find_series(table, _SIZES)
    senders = _find_sources(table, [time, size])
    outcomes = _find_outcomes(table)

    rows = table.read([*time_columns(table, time), size, *senders, *outcomes])
    (times_s,) = read_times(rows, [time], peers=[size]).columns_s
    sizes_bits = _read_sizes(rows, size, time)
    received = _is_received_background(rows, *outcomes) if outcomes else True
    if outcomes:
        rows.leave_out(times_s < 0, time, "a negative time")
    source, sources = _read_sources(rows, senders)
    keep = rows.settle() & received
    if not keep.any():
        raise table.log.error("this export of a run has no received background packets")
    _warn_of_unknown_sources(source[keep], sources, table.log)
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
    def holds(column: Column, *words: str) -> np.ndarray:
        return pc.is_in(pc.utf8_lower(rows.text(column)), pa.array(words)).to_numpy()

    background, arrived = holds(kind, "background"), holds(lost, "0", "0.0", "false")
    rows.leave_out(~background & ~holds(kind, "update"), kind, "neither background nor update")
    rows.leave_out(~arrived & ~holds(lost, "1", "1.0", "true"), lost, "neither 0 nor 1")
    others = int(np.sum(rows.good & ~(background & arrived)))
    rows.log.notes.append(
        f"a run's export: read its received background packets, and not the {others:,} others"
    )
    return background & arrived


def _warn_of_unknown_sources(source: np.ndarray, sources: tuple[str, ...], log: Log) -> None:
    if UNKNOWN in sources:
        count = int(np.sum(source == sources.index(UNKNOWN)))
        log.warnings.append(f"{counted(count, 'packet')} without a source went under {UNKNOWN!r}")
