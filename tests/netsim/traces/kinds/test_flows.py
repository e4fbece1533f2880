import pytest

from netsim.errors import InputError
from netsim.traces.kinds.packets import read_packets

#: a sends 3 packets of 1,000 bytes in all over 2 s and gets 1 back; c sends 1 packet.
SAME_FLOWS = {
    "netflow": "Bytes;Packets;Src Addr;Duration (ms);First seen (s)\n"
    "1000;3;a;2000;7\n40;1;b;2000;7\n90;1;c;0;7,5\n",
    "netflow 9": "FLOW_START_MILLISECONDS,IPV4_SRC_ADDR,IPV4_DST_ADDR,IN_BYTES,IN_PKTS,OUT_BYTES,"
    "OUT_PKTS,FLOW_DURATION_MILLISECONDS\n0,a,b,1000,3,40,1,2000\n500,c,b,90,1,0,0,0\n",
    "tshark's names": "start_s,dur_s,ip.src,packets,bytes\n0,2,a,3,1000\n0,0,b,1,40\n.5,0,c,1,90\n",
    "ends": "start,end,src,pkts,octets\n"
    "9:00:00,9:00:02,a,3,1000\n9:00:00,9:00:00,b,1,40\n9:00:00.5,9:00:00.5,c,1,90\n",
    "nfdump": "ts,te,td,sa,da,ipkt,ibyt,opkt,obyt,fwd,in,out\n"
    "2023-01-02 03:04:05,2023-01-02 03:04:07,2.000,a,b,3,1000,1,40,0,1,2\n"
    "2023-01-02 03:04:05.5,2023-01-02 03:04:05,0.000,c,b,1,90,0,0,0,1,2\n"
    "Summary\nflows,bytes,packets,avg_bps\n2,1130,5,4520\n",
    "cicflowmeter": " Source IP, Destination IP, Timestamp, Flow Duration, Total Fwd Packets,"
    " Total Backward Packets,Total Length of Fwd Packets, Total Length of Bwd Packets\n"
    "a,b,13/7/2017 8:55:58,2000000,3,1,1000,40\nc,b,13/7/2017 8:55:58.5,0,1,0,90,0\n",
    "zeek": "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.resp_h\tduration\torig_bytes"
    "\torig_pkts\torig_ip_bytes\tresp_pkts\tresp_ip_bytes\n"
    "1600000000.0\ta\tb\t2.0\t880\t3\t1000\t1\t40\n1600000000.5\tc\tb\t-\t-\t1\t90\t0\t0\n",
}


@pytest.mark.parametrize("form", SAME_FLOWS)
def test_a_flow_becomes_its_packets_spread_over_its_duration(saved, form):
    trace = read_packets(saved(SAME_FLOWS[form]))
    senders = [trace.sources[source] for source in trace.source]
    assert sorted(zip(senders, trace.times_s, trace.sizes_bits / 8, strict=True)) == [
        ("a", 0, 334),
        ("a", 1, 333),
        ("a", 2, 333),
        ("b", 0, 40),
        ("c", 0.5, 90),
    ]
    assert "burstiness is unknown" in trace.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,packets,bytes\n0.5,3,900\n", "--duration-column"),
        ("ts,td,sa,ipkt,ibyt\n45419.41,1.5,a,3,900\n45419.42,1,a,1,60\n2,960,4\n", "spreadsheet"),
        ("time,duration,bytes\n0.5,60,900\n60.5,60,80\n", "--packets-column"),
        ("time,end,size\n0.5,3,9000\n", "--packets-column"),
        ("time,pkt_cnt,size\n0.5,7,9000\n", "--packets-column"),
        ("start_ms,duration,packets,bytes\n0,2000.5,3,900\n", "--duration-unit"),
        ("t_s,dur_s,user,packets,bytes,dir\n0,1,a,3,900,up\n1,1,a,3,900,down\n", "--where"),
        ("time,duration,bytes\n0.5,3,900\n0.7,1,80\n", "--packets-column"),
        ("time,flow_duration,tot_fwd_pkts,totlen_fwd_pkts\n0.5,30,3,900\n", "--duration-unit"),
        ("time,duration,packets,bytes\n0.5,3,200000000,9000000000\n", "the limit"),
    ],
)
def test_flows_that_leave_something_open_are_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_packets(saved(content))


def test_flows_without_a_header_are_doubted_until_their_columns_are_given(saved):
    content = "1600000000,1.5,100,140000\n1600000002,0.5,2,120\n"
    assert "--packets-column" in read_packets(saved(content, size_column=4)).warnings[0]
    columns = {"time_column": 1, "duration_column": 2, "packets_column": 3, "size_column": 4}
    assert len(read_packets(saved(content, **columns)).times_s) == 102


def test_a_packets_number_is_no_count(saved):
    assert len(read_packets(saved("packet_num,time,size\n5,0.5,60\n6,0.7,60\n")).times_s) == 2


def test_sampled_flows_come_with_a_warning(saved):
    content = "start_s,dur_s,packets,bytes,sampling_rate\n0,1.5,3,900,1000\n"
    assert "sampled" in read_packets(saved(content)).warnings[0]
