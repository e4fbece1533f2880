import gzip
import shutil
import socket
import struct
import subprocess

import numpy as np
import pytest

from netsim.errors import InputError
from netsim.traces.kinds.packets import read_packets

EPOCH_S = 1_700_000_000
MAC = bytes.fromhex("020000000001")
ETHERNET, LOOPBACK, PPP, RAW, WIFI, COOKED, COOKED_V2 = 1, 0, 9, 101, 105, 113, 276
RADIOTAP, BLUETOOTH = 127, 187
UDP = struct.pack(">HHHH", 4000, 4001, 8, 0)


def ipv4(host, protocol=17, payload=UDP):
    header = struct.pack(">BxHxxxxBBxx", 0x45, 20 + len(payload), 64, protocol)
    return header + bytes([192, 0, 2, host, 198, 51, 100, 1]) + payload


def ipv6(host):
    addresses = (socket.inet_pton(socket.AF_INET6, f"2001:db8::{end}") for end in (host, "ff"))
    return struct.pack(">BxxxHBB", 0x60, len(UDP), 17, 64) + b"".join(addresses) + UDP


def ethernet(tags, payload):
    return b"\xff" * 6 + MAC + bytes.fromhex(tags) + payload


#: A link type, a frame and its source.
FRAMES = [
    (ETHERNET, ethernet("0800", ipv4(1)), "192.0.2.1"),
    (ETHERNET, ethernet("86dd", ipv6(1)), "2001:db8::1"),
    (ETHERNET, ethernet("8100 0005 0800", ipv4(2)), "192.0.2.2"),
    (ETHERNET, ethernet("88a8 0005 8100 0006 86dd", ipv6(2)), "2001:db8::2"),
    (ETHERNET, ethernet("8864 1100 0001 001e 0021", ipv4(3)), "192.0.2.3"),
    (ETHERNET, ethernet("8100 0005 8864 1100 0001 0032 0057", ipv6(3)), "2001:db8::3"),
    (ETHERNET, ethernet("8847 00010040 00020140", ipv4(4)), "192.0.2.4"),
    (ETHERNET, ethernet("0024 aaaa03 000000 0800", ipv4(5)), "192.0.2.5"),
    (ETHERNET, ethernet("0800", ipv4(6, 1, b"\x03\x03" + bytes(6) + ipv4(99))), "192.0.2.6"),
    (ETHERNET, ethernet("0800", ipv4(1)[:20]), "192.0.2.1"),
    (ETHERNET, ethernet("0806 0001 0800 0604 0001", bytes(20)), "02:00:00:00:00:01"),
    (COOKED, bytes.fromhex("0000 0001 0006") + MAC + b"\0\0\x08\0" + ipv4(7), "192.0.2.7"),
    (COOKED_V2, bytes.fromhex("86dd 0000 00000002 0001 0000") + bytes(8) + ipv6(4), "2001:db8::4"),
    (RAW, ipv4(10), "192.0.2.10"),
    (RAW, ipv6(5), "2001:db8::5"),
    (LOOPBACK, b"\x02\0\0\0" + ipv4(11), "192.0.2.11"),
    (PPP, b"\xff\x03\x00\x21" + ipv4(12), "192.0.2.12"),
]  # fmt: skip
LINK_TYPES = sorted({link for link, _, _ in FRAMES})


def pcap_records(link, order="<", nanoseconds=False):
    """The frames of one link type, a second and a tick apart, each 1,000 bytes on the wire."""
    magic = 0xA1B23C4D if nanoseconds else 0xA1B2C3D4
    frames = [frame for frame_link, frame, _ in FRAMES if frame_link == link]
    return [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 96, link)] + [
        struct.pack(order + "IIII", EPOCH_S + n, n, len(frame), 1000) + frame
        for n, frame in enumerate(frames)
    ]


def block(order, kind, fields, *values, data=b""):
    body = struct.pack(order + fields, *values) + data + bytes(-len(data) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def pcapng_blocks(order="<", links=LINK_TYPES):
    """Every frame, a quarter of a second apart, on interfaces whose clocks all differ."""
    clocks = [(6, 10**6), (9, 10**9), (0x80 | 10, 2**10)] * 2
    blocks = [block(order, 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)]
    for offset_s, (link, (resolution, _)) in enumerate(zip(links, clocks, strict=True)):
        options = (9, 1, resolution, 14, 8, offset_s)
        blocks.append(block(order, 1, "HxxI HHBxxx HHq xxxx", link, 128, *options))
    blocks.append(block(order, 4, "xxxx"))  # name resolution
    for n, (link, frame, _) in enumerate(FRAMES):
        index = LINK_TYPES.index(link)
        ticks = (4 * (EPOCH_S - index) + n) * clocks[index][1] // 4
        fields = (index, *divmod(ticks, 2**32), len(frame), 1000 + n)
        blocks.append(block(order, 6, "IIIII", *fields, data=frame))
    return blocks


def senders(trace):
    return [trace.sources[index] for index in trace.source]


@pytest.mark.parametrize("link", LINK_TYPES)
@pytest.mark.parametrize(
    ("order", "nanoseconds"), [("<", False), (">", False), ("<", True), (">", True)]
)
def test_pcap_gives_sources_times_and_lengths_on_the_wire(saved, link, order, nanoseconds):
    trace = read_packets(saved(b"".join(pcap_records(link, order, nanoseconds))))
    expected = [source for frame_link, _, source in FRAMES if frame_link == link]
    step_s = 1 + (1e-9 if nanoseconds else 1e-6)
    assert senders(trace) == expected
    assert trace.times_s == pytest.approx(np.arange(len(expected)) * step_s, abs=1e-13)
    assert set(trace.sizes_bits) == {8000}
    assert trace.warnings == ()


@pytest.mark.parametrize(("order", "pack"), [("<", bytes), (">", gzip.compress)])
def test_pcapng_follows_each_interface(saved, order, pack):
    trace = read_packets(saved(pack(b"".join(pcapng_blocks(order)))))
    assert senders(trace) == [source for _, _, source in FRAMES]
    assert trace.times_s.tolist() == [n / 4 for n in range(len(FRAMES))]
    assert trace.sizes_bits.tolist() == [8 * (1000 + n) for n in range(len(FRAMES))]
    assert trace.warnings == ()


def test_each_section_has_its_own_interfaces_and_byte_order(saved):
    second = pcapng_blocks(">", links=[BLUETOOTH, *LINK_TYPES[1:]])
    trace = read_packets(saved(b"".join(pcapng_blocks() + second)))
    assert len(trace.times_s) == 2 * len(FRAMES) - 1
    assert "left out 1 row with link type 187" in trace.warnings[0]


def test_a_capture_without_packets_is_refused(saved):
    with pytest.raises(InputError, match="no packets"):
        read_packets(saved(pcap_records(RAW)[0]))


@pytest.mark.parametrize("records", [pcap_records(ETHERNET), pcapng_blocks()], ids=["pcap", "ng"])
def test_a_cut_or_damaged_capture_warns_or_keeps_its_packets(saved, records):
    def count_if_silent(content):
        try:
            trace = read_packets(saved(bytes(content)))
        except InputError:
            return None
        return None if trace.warnings else len(trace.times_s)

    content = b"".join(records)
    between_records = np.cumsum([len(record) for record in records])
    whole = count_if_silent(content)
    random = np.random.default_rng(3)
    for at in random.integers(len(content), size=200):
        assert count_if_silent(content[:at]) is None or at in between_records
        damaged = content[:at] + random.bytes(8) + content[at + 8 :]
        assert count_if_silent(damaged) in (None, whole)


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
@pytest.mark.parametrize(
    "records", [pcap_records(ETHERNET, ">", True), pcapng_blocks()], ids=["pcap", "ng"]
)
def test_a_capture_agrees_with_tshark(saved, records):
    file = saved(b"".join(records))
    ours = read_packets(file)
    fields = ["frame.time_relative", "frame.len", "ip.src", "ipv6.src", "eth.src"]
    command = ["tshark", "-n", "-r", file.path, "-Tfields", "-Eheader=y"]
    export = subprocess.run(
        command + [f"-e{field}" for field in fields], capture_output=True, text=True, check=True
    ).stdout

    rows = [line.split("\t") for line in export.splitlines()[1:]]
    assert senders(ours) == [next(filter(None, row[2:])).split(",")[0] for row in rows]
    assert ours.sizes_bits.tolist() == [8 * int(row[1]) for row in rows]
    assert ours.times_s.tolist() == [float(row[0]) for row in rows]
    assert senders(read_packets(saved(export))) == senders(ours)


def wifi(control, station, sequence):
    addresses = b"".join(bytes([2, 0, 0, 0, 0, last]) for last in (99, station, 98))
    return bytes.fromhex(control) + bytes(2) + addresses + struct.pack("<H", sequence << 4)


def radiotap(flags):
    """Two words of fields, so that the timer needs aligning."""
    return struct.pack("<HHII4xQB", 0, 25, 0x80000003, 0, 2**64 - 1, flags)


@pytest.mark.parametrize("link", [WIFI, RADIOTAP])
def test_wifi_counts_each_data_frame_once_at_its_transmitter(saved, link):
    frames = [
        (0, wifi("8841", 1, 5)),  # QoS data, encrypted
        (0, wifi("8849", 1, 5)),  # its retry
        (0, wifi("0809", 2, 5)),  # a retry whose first try was not captured
        (0, wifi("8000", 3, 1)),  # a beacon
        (0, wifi("4801", 1, 6)),  # a null frame
        (0, wifi("d400", 1, 0)[:10]),  # an acknowledgement
        *[(0x40, wifi("0801", 77, 1))] * (link == RADIOTAP),  # a failed check sum
    ]
    content = pcap_records(link)[0]
    for second, (flags, frame) in enumerate(frames):
        radio = radiotap(flags) if link == RADIOTAP else b""
        lengths = (len(radio + frame), len(radio) + 500)
        content += struct.pack("<IIII", EPOCH_S + second, 0, *lengths) + radio + frame
    trace = read_packets(saved(content))
    assert senders(trace) == ["02:00:00:00:00:01", "02:00:00:00:00:02"]
    assert trace.sizes_bits.tolist() == [4000, 4000]
    assert (trace.rows, trace.warnings) == ((2, len(frames) - 2), ())
