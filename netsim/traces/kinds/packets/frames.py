"""Who sent a captured frame.

dpkt's frame classes decode every layer, and give up on the IP header if a later one is cut by the
snap length or malformed. Only the source address matters here, so this steps straight to it.
"""

import socket
from collections import Counter
from collections.abc import Callable

from dpkt import ethernet, pcap, ppp

_VLAN_TYPES = {
    ethernet.ETH_TYPE_8021Q,
    ethernet.ETH_TYPE_8021AD,
    ethernet.ETH_TYPE_QINQ1,
    ethernet.ETH_TYPE_QINQ2,
}
_IP_TYPES = {ethernet.ETH_TYPE_IP, ethernet.ETH_TYPE_IP6}
_MPLS_TYPES = {ethernet.ETH_TYPE_MPLS, ethernet.ETH_TYPE_MPLS_MCAST}
_SNAP_HEADER = b"\xaa\xaa\x03\x00\x00\x00"
_MAX_8023_LENGTH = 1500
_PPPOE_HEADER_BYTES = 6
#: Files use these numbers, whatever the system calls DLT_RAW and DLT_LOOP.
_LINKTYPES_RAW = (12, 14, 101)
_LINKTYPE_LOOP = 108
WIFI_TYPES = (pcap.DLT_IEEE802_11, pcap.DLT_IEEE802_11_RADIO, pcap.DLT_PPI)


def address_text(address: bytes) -> str:
    """An IPv4, IPv6 or MAC address as Wireshark writes it."""
    if len(address) in (4, 16):
        return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address)
    return address.hex(":")


def _ip(frame: bytes, at: int = 0) -> bytes:
    version = frame[at] >> 4 if at < len(frame) else None
    if version == 4 and len(frame) >= at + 16:
        return frame[at + 12 : at + 16]
    if version == 6 and len(frame) >= at + 24:
        return frame[at + 8 : at + 24]
    return b""


def _ppp(frame: bytes, at: int = 0) -> bytes:
    if frame.startswith(b"\xff\x03", at):  # HDLC framing
        at += 2
    if frame.startswith(b"\x00", at):  # The protocol may be compressed to its second byte.
        at += 1
    carries_ip = at < len(frame) and frame[at] in (ppp.PPP_IP, ppp.PPP_IP6)
    return _ip(frame, at + 1) if carries_ip else b""


def _payload(frame: bytes, type_at: int, at: int) -> bytes:
    """The IP source in the payload at `at`, whose EtherType is at `type_at`."""
    kind = int.from_bytes(frame[type_at : type_at + 2])
    while kind in _VLAN_TYPES:
        kind, at = int.from_bytes(frame[at + 2 : at + 4]), at + 4
    if kind <= _MAX_8023_LENGTH and frame.startswith(_SNAP_HEADER, at):
        kind, at = int.from_bytes(frame[at + 6 : at + 8]), at + 8
    if kind in _IP_TYPES:
        return _ip(frame, at)
    if kind == ethernet.ETH_TYPE_PPPoE:
        return _ppp(frame, at + _PPPOE_HEADER_BYTES)
    if kind in _MPLS_TYPES:
        while at + 4 < len(frame) and not frame[at + 2] & 1:  # until the bottom of the stack
            at += 4
        return _ip(frame, at + 4)
    return b""


def _mac(frame: bytes, at: int) -> bytes:
    return frame[at : at + 6] if len(frame) >= at + 6 else b""


def _linked(frame: bytes, type_at: int, at: int, mac_at: int, length_at: int = 0) -> bytes:
    """The IP source, or else the link's own if, by the length that Linux gives, it is a MAC."""
    is_mac = not length_at or frame[length_at : length_at + 1] == b"\x06"
    return _payload(frame, type_at, at) or (_mac(frame, mac_at) if is_mac else b"")


#: By link type, what gives a frame's outermost IP source, else its MAC source, else nothing.
SOURCE_FINDERS: dict[int, Callable[[bytes], bytes]] = {
    pcap.DLT_EN10MB: lambda frame: _linked(frame, 12, 14, mac_at=6),
    pcap.DLT_LINUX_SLL: lambda frame: _linked(frame, 14, 16, mac_at=6, length_at=5),
    pcap.DLT_LINUX_SLL2: lambda frame: _linked(frame, 0, 20, mac_at=12, length_at=11),
    **dict.fromkeys([pcap.DLT_NULL, _LINKTYPE_LOOP], lambda frame: _ip(frame, 4)),
    pcap.DLT_PPP: _ppp,
    pcap.DLT_PPP_SERIAL: _ppp,
    pcap.DLT_PPP_ETHER: lambda frame: _ppp(frame, _PPPOE_HEADER_BYTES),
    **dict.fromkeys([*_LINKTYPES_RAW, pcap.DLT_IPV4, pcap.DLT_IPV6], _ip),
}


class WifiSenders:
    """The transmitters of 802.11 data frames, which encryption does not hide."""

    def __init__(self, left_out: Counter[str]) -> None:
        self._left_out = left_out
        self.last: dict[bytes, bytes] = {}
        """The sequence number last seen between a receiver and a transmitter."""

    def find(self, frame: bytes, link_type: int, wire_bytes: int) -> tuple[bytes | None, int]:
        """The sender, unless the frame is left out, and its length without the radio's header."""
        at = 0 if link_type == pcap.DLT_IEEE802_11 else int.from_bytes(frame[2:4], "little")
        header = frame[at : at + 24]
        corrupt = link_type == pcap.DLT_IEEE802_11_RADIO and _failed_check(frame[:at])
        if corrupt or wire_bytes <= at or len(header) < 2:
            self._left_out["corrupt frames"] += 1
        elif header[0] & 0x4F != 0x08:  # version 0, of type data, and not a null frame
            self._left_out["frames without data"] += 1
        elif header[1] & 0x08 and self.last.get(header[4:16]) == header[22:]:
            self._left_out["repeated frames"] += 1
        else:
            self.last[header[4:16]] = header[22:]
            return _mac(header, 10), wire_bytes - at
        return None, 0


def _failed_check(radiotap: bytes) -> bool:
    """The flags follow the words that list the fields, and an aligned timer if there is one."""
    at = 8
    while at < len(radiotap) and radiotap[at - 1] & 0x80:
        at += 4
    if at < len(radiotap) and radiotap[4] & 1:
        at += -at % 8 + 8
    return at < len(radiotap) and bool(radiotap[4] & 2 and radiotap[at] & 0x40)
