"""Forms that are not tables: read, or named and refused."""

import json

import pytest

from netsim.errors import InputError
from netsim.traces.kinds.availability import read_availability
from netsim.traces.kinds.links import read_links
from netsim.traces.kinds.packets import read_packets
from netsim.traces.kinds.users import read_users

NS2 = {
    "wired": "+ 1 4 2 tcp 500 ------- 1 4.0 9.0 0 7\n- 1 4 2 tcp 500 ------- 1 4.0 9.0 0 7\n"
    "r 1.2 4 2 tcp 500 ------- 1 4.0 9.0 0 7\n+ 1.2 2 9 tcp 500 ------- 1 4.0 9.0 0 7\n"
    "+ 1.5 9 2 ack 40 ---A--- 1 9.0 4.0 0 8\nd 1.5 9 2 ack 40 ---A--- 1 9.0 4.0 0 8\n",
    "wireless": "M 0.0 4 (1.00, 2.00, 0.00), (3.00, 4.00), 1.00\n"
    "s 1.000 _4_ AGT  --- 7 tcp 500 [0 0 0 0] ------- [4:0 9:0 32 0] [0 0] 0 0\n"
    "r 1.000 _4_ RTR  --- 7 tcp 500 [0 0 0 0] ------- [4:0 9:0 32 0] [0 0] 0 0\n"
    "s 1.001 _4_ RTR  --- 7 tcp 520 [0 0 0 0] ------- [4:0 9:0 32 0] [0 0] 0 0\n"
    "s 1.500 _9_ AGT  --- 8 ack 40 [0 0 0 0] ------- [9:0 4:0 32 0] [0 0] 0 0\n",
    "wired and wireless": "s 1.0 _4_ AGT  --- 7 tcp 500 [0 0 0 0] ------- [4:0 9:0 32 0]\n"
    "+ 1.1 1 0 tcp 520 ------- 0 1.0.1.0 9.0 0 7\n+ 1.5 9 2 ack 40 ------- 1 9.0 4.0 0 8\n",
    "new wireless": "s -t 1.0 -Hs 4 -Hd -2 -Ni 4 -Nl AGT -Nw --- -It tcp -Il 500 -Ii 7 -Iv 32\n"
    "r -t 1.2 -Hs 9 -Hd 9 -Ni 9 -Nl AGT -Nw --- -It tcp -Il 500 -If 0 -Ii 7 -Iv 32\n"
    "s -t 1.5 -Hs 9 -Hd -2 -Ni 9 -Nl AGT -Nw --- -It ack -Il 40 -If 0 -Ii 8 -Iv 32\n",
}


@pytest.mark.parametrize("form", NS2)
def test_an_ns2_packet_counts_once_at_its_sender(saved, form):
    trace = read_packets(saved(NS2[form]))
    assert (trace.times_s.tolist(), trace.sizes_bits.tolist()) == ([0, 0.5], [4000, 320])
    assert (trace.source.tolist(), trace.sources) == ([0, 1], ("4", "9"))
    assert (trace.rows, trace.warnings) == ((2, NS2[form].count("\n") - 2), ())


def line(stream, start, end, rate, rest=""):
    return f"[{stream:>3}] {start:6.2f}-{end:<6.2f} sec  1.00 MBytes  {rate}/sec  {rest}\n"


def interval(start, end, rate_bps, **more):
    return {"sum": {"start": start, "end": end, "bits_per_second": rate_bps, **more}}


INTERVALS = [interval(0, 1, 5, omitted=True), interval(0, 2, 8192e3), interval(2, 2.5, 0)]
BANNER = "Connecting to host example.net, port 5201\n"
SERVER = "Accepted connection from 192.0.2.1, port 40000\n"
REVERSED = BANNER + "Reverse mode, remote host example.net is sending\n"
FAST = [interval(0, 1, 9e7, packets=9)]
FIRST, SECOND = line(5, 0, 2, "8192 Kbits"), line(5, 2, 2.5, "0.00 bits")
#: 8,192 kbit/s for 2 s, and then nothing for 0.5 s.
IPERF = {
    "json": json.dumps({"start": {}, "intervals": INTERVALS}, indent=1),
    "json of two tests": "".join(json.dumps({"start": {}, "intervals": [i]}) for i in INTERVALS),
    "json stream": '{"event":"start","data":{}}\n'
    + "".join(json.dumps({"event": "interval", "data": data}) + "\n" for data in INTERVALS),
    "text": BANNER + FIRST + SECOND + line(5, 0, 2.5, "6.55 Mbits", "sender"),
    "bytes": line(5, 0, 1, "1 KBytes", "(omitted)") + line(5, 0, 2, "1000 KBytes") + SECOND,
    "interrupted": FIRST + SECOND * 2 + line(5, 0, 2.5, "0.00 bits"),
    "json sorted": json.dumps({"start": {}, "intervals": INTERVALS}, sort_keys=True),
    "iperf 2": FIRST + SECOND + line(5, 0, 2.5, "6.55 Mbits"),
    "two tests": BANNER + FIRST + BANNER + line(5, 0, 0.5, "0.00 bits"),
    "and a reversed test": BANNER + FIRST + SECOND + REVERSED + line(5, 0, 1, "90 Mbits"),
    "json and a reversed test": json.dumps({"start": {}, "intervals": INTERVALS})
    + json.dumps({"start": {"test_start": {"reverse": 1}}, "intervals": FAST}),
    "server output": f"{BANNER}{line(5, 0, 2, '9 Mbits')}Server output:\n{SERVER}{FIRST}{SECOND}",
    "json server output": json.dumps(
        {"start": {}, "intervals": FAST, "server_output_json": {"intervals": INTERVALS}}
    ),
    "streams": line(5, 0, 2, "4096 Kbits") * 2
    + (FIRST + SECOND).replace("  5]", "SUM]")
    + SECOND * 2,
    "both ways": (FIRST + SECOND).replace("]", "][TX-C]")
    + line(7, 0, 2, "90 Mbits").replace("]", "][RX-C]"),
}


@pytest.mark.parametrize("form", IPERF)
def test_iperf_gives_each_interval_once(saved, form):
    reading = read_links(saved(IPERF[form]))
    (link,) = reading.links
    assert (link.edges_s.tolist(), link.rate_bps.tolist()) == ([0, 2, 2.5], [8192e3, 0])
    assert reading.warnings == ()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (REVERSED + FIRST, "downlink"),
        (f"{REVERSED}{FIRST}Server output:\n{SERVER}{FIRST}", "downlink"),
        (SERVER + "[ ID] Interval   Transfer   Bitrate   Retr  Cwnd\n" + FIRST, "downlink"),
        ("Sending 1470 byte datagrams\n" + FIRST, "offered"),
        (json.dumps({"start": {"test_start": {"reverse": 1}}, "intervals": INTERVALS}), "downlink"),
        ("[ ID] Interval   Transfer   Bitrate   Total Datagrams\n" + FIRST, "offered"),
        (json.dumps({"start": {}, "intervals": [interval(0, 1, 5, packets=1)]}), "offered"),
        (FIRST + SECOND.replace("0.00 bits", "?"), "left out 1 row"),
    ],
)
def test_iperf_warns_of_what_is_not_the_uplinks_rate(saved, content, warning):
    assert warning in read_links(saved(content)).warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (IPERF["json"][:-20], "cut short"),
        (line(5, 0, 10, "1 Mbits", "sender"), "-i 1"),
        (FIRST + SECOND + line(6, 1, 3, "1 Mbits"), "overlap"),
        (NS2["wired"], "ns-2 trace. Read it as packets"),
    ],
)
def test_what_gives_no_link_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_links(saved(content))


@pytest.mark.parametrize("read", [read_packets, read_links, read_availability, read_users])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\n<!doctype html>\n<style>p { margin: 0,40 }</style>\n", "web page.*Raw"),
        ("1700000000.25 IP6 ::1.53 > ::1.4000: UDP, length 30\n", "tcpdump's text.* -w "),
        ("09:01:02.3 eth0  Out IP 10.0.0.1.22 > 10.0.0.2.9: Flags [.], length 0\n", "tcpdump's"),
        ('[\n {"_source": {"layers": {"frame.len": ["60"]}}}\n]\n', "tshark's JSON.*-T fields"),
        ('{"ts":1.5,"id.orig_h":"10.0.0.1","orig_pkts":3}\n', "Zeek log in JSON.*zeek -r"),
        ("t 2.5 /NodeList/3/DeviceList/1/Phy/State/Tx Payload (size=9)\n", "ns-3.*EnablePcapAll"),
        ("Date first seen          Duration Proto\n2024-01-01 00:00:00 1 TCP\n", "-o csv"),
        ("version https://git-lfs.github.com/spec/v1\nsize 1200\n", "git lfs pull"),
        ('[{"time": 0.5, "size": 60}]\n', "JSON. Save it as CSV"),
    ],
)
def test_another_form_is_named_with_the_step_that_converts_it(saved, read, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))
