"""The records of pcap and pcapng files.

dpkt knows the headers, but its readers drop the length on the wire, round times to floats and know
only the first interface. So the records are walked here.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from dpkt import UnpackError, pcap, pcapng

_MAX_RECORD_BYTES = 1 << 24
#: Some capture drivers save a few bytes more than they report for the wire.
_MAX_SURPLUS_BYTES = 64
_SECOND = 10**9
_SECTION_MAGIC = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BYTE_ORDERS = {
    pcapng.BYTE_ORDER_MAGIC.to_bytes(4, "big"): ">",
    pcapng.BYTE_ORDER_MAGIC.to_bytes(4, "little"): "<",
}
#: The interface, the two halves of the time, and the captured and original lengths.
_PACKET_FIELDS = {pcapng.PCAPNG_BT_EPB: "8xIIIII", pcapng.PCAPNG_BT_PB: "8xH2xIIII"}
_PACKET_DATA_AT = 28
#: Nanoseconds since 1970 (a simple packet block has none), bytes on the wire, link type and data.
Frame = tuple[int | None, int, int, bytes]


class BrokenCapture(Exception):
    """The file cannot be followed past this point. The message says whether cut or damaged."""


def is_capture(head: bytes) -> bool:
    return head[:4] == _SECTION_MAGIC or int.from_bytes(head[:4]) in pcap.MAGIC_TO_PKT_HDR


def read_frames(stream: BinaryIO, head: bytes) -> Iterator[Frame]:
    return _pcapng_frames(stream) if head[:4] == _SECTION_MAGIC else _pcap_frames(stream)


def _pcap_frames(stream: BinaryIO) -> Iterator[Frame]:
    start = _read(stream, pcap.FileHdr.__hdr_len__)
    magic = pcap.FileHdr(start).magic
    record = struct.Struct(pcap.MAGIC_TO_PKT_HDR[magic].__hdr_fmt__)
    header = pcap.LEFileHdr(start) if record.format[0] == "<" else pcap.FileHdr(start)
    tick_ns = 1 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 1000
    link_type = header.linktype & 0xFFFF  # The upper bits describe the frame check sequence.
    while start := stream.read(record.size):
        start += _read(stream, record.size - len(start))
        whole_s, ticks, captured, wire_bytes = record.unpack(start)[:4]
        _require(ticks * tick_ns <= _SECOND and _are_lengths(captured, wire_bytes))
        time_ns = whole_s * _SECOND + ticks * tick_ns
        yield time_ns, wire_bytes, link_type, _read(stream, captured)


def _pcapng_frames(stream: BinaryIO) -> Iterator[Frame]:
    interfaces: list[tuple[int, int, int]] = []
    for order, kind, block in _blocks(stream):
        if kind == pcapng.PCAPNG_BT_SHB:
            interfaces = []
        elif kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield None, 0, 0, b""
        elif kind in _PACKET_FIELDS:
            _require(len(block) > _PACKET_DATA_AT)
            fields = struct.unpack_from(order + _PACKET_FIELDS[kind], block)
            index, high, low, captured, wire_bytes = fields
            end = _PACKET_DATA_AT + captured
            _require(index < len(interfaces) and end < len(block))
            link_type, ticks_per_s, offset_s = interfaces[index]
            time_ns = (high << 32 | low) * _SECOND // ticks_per_s + offset_s * _SECOND
            _require(0 <= time_ns < 2**63 and _are_lengths(captured, wire_bytes))
            yield time_ns, wire_bytes, link_type, block[_PACKET_DATA_AT:end]


def _blocks(stream: BinaryIO) -> Iterator[tuple[str, int, bytes]]:
    """The byte order, type and bytes of each block of a pcapng file."""
    order = ""
    while start := stream.read(12):
        start += _read(stream, 12 - len(start))
        if start.startswith(_SECTION_MAGIC):
            _require(start[8:] in _BYTE_ORDERS)
            order = _BYTE_ORDERS[start[8:]]
        kind, length = struct.unpack_from(order + "II", start)
        _require(12 <= length <= _MAX_RECORD_BYTES)
        block = start + _read(stream, length - 12)
        _require(block[-4:] == start[4:8])
        yield order, kind, block


def _interface(block: bytes, order: str) -> tuple[int, int, int]:
    """The link type, the ticks in a second, and the clock's offset in seconds."""
    little = order == "<"
    parse = pcapng.InterfaceDescriptionBlockLE if little else pcapng.InterfaceDescriptionBlock
    try:
        description = parse(block)
        options = {option.code: option.data for option in description.opts}
        (resolution,) = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")
        offset = options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8))
        (offset_s,) = struct.unpack(order + "q", offset)
    except (UnpackError, ValueError, struct.error):
        raise BrokenCapture("damaged") from None
    base = 2 if resolution & 0x80 else 10
    return description.linktype, base ** (resolution & 0x7F), offset_s


def _are_lengths(captured: int, wire_bytes: int) -> bool:
    return 0 < wire_bytes <= _MAX_RECORD_BYTES and captured <= wire_bytes + _MAX_SURPLUS_BYTES


def _require(sound: bool) -> None:
    if not sound:
        raise BrokenCapture("damaged")


def _read(stream: BinaryIO, count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise BrokenCapture("cut short")
    return data
