import pytest

from netsim.errors import InputError
from netsim.traces.kinds.links import read_link


def test_mahimahi_counts_repeats_and_loops_at_its_last_stamp(saved):
    link = read_link(saved("0\n2\n2\n3\n10\n"))
    assert link.edges_s.tolist() == [0, 0.001, 0.002, 0.003, 0.009, 0.01]
    assert link.rate_bps.tolist() == [0, 24e6, 12e6, 0, 24e6]
    assert link.notes[-1] == "5 rows, 0.01 s, mean 6.0000 Mbit/s, longest gap 0.007 s"
    assert link.warnings == ()


def test_the_shortest_mahimahi_file_is_a_steady_12_mbit(saved):
    link = read_link(saved("1\n"))
    assert (link.edges_s.tolist(), link.rate_bps.tolist()) == ([0, 0.001], [12e6])


def test_a_rate_holds_until_the_next_row_and_the_last_for_the_median_step(saved):
    link = read_link(
        saved(
            "time,throughput_mbps,loss\n"
            "2024-05-28T11:20:42.5,30,1\n2024-05-28T11:20:43,0,1\n"
            "2024-05-28T11:20:45.5,20,1\n2024-05-28T11:20:45,10,1\n"
        )
    )
    assert link.edges_s.tolist() == [0, 0.5, 2.5, 3, 3.5]
    assert link.rate_bps.tolist() == [30e6, 0, 10e6, 20e6]
    assert "4 rows, 3 s, unweighted mean 15.0000 Mbit/s, longest gap 2 s" in link.notes
    assert link.notes[-1].endswith("a period of 3.5 s with mean 8.5714 Mbit/s")


def test_rates_at_one_time_are_averaged(saved):
    link = read_link(saved("time_s,rate_bps\n0,10\n0,30\n1,5\n"))
    assert link.rate_bps.tolist() == [20, 5]
    assert "2 rows that share a time" in link.warnings[0]


@pytest.mark.parametrize(
    ("name", "rate_bps"),
    [
        ("THROUGHPUT_MBPS", 2e6),
        ("Throughput (Mb/s)", 2e6),
        ("Throughput (MB/s)", 16e6),
        ("throughputMBps", 16e6),
        ("UL_bitrate [kbit/s]", 2e3),
        ("bits_per_second", 2),
        ("Rate in bytes/s", 16),
        ("Gbps", 2e9),
        ("rate_mbit_s", 2e6),
        ("rate_mega_bits_per_second", 2e6),
    ],
)
def test_the_header_gives_the_unit(saved, name, rate_bps):
    assert read_link(saved(f"time_s,{name}\n0,2\n1,2\n")).rate_bps.tolist() == [rate_bps] * 2


@pytest.mark.parametrize(
    "header", ["time,throughput\n", "time,rate mb/s\n", "t,bytes\n", "t,1000 bps\n", ""]
)
def test_the_unit_of_a_rate_is_never_guessed(saved, header):
    content = header + "0.5,2\n1.5,4\n"
    with pytest.raises(InputError, match="--rate-unit"):
        read_link(saved(content, rate_column=2))
    link = read_link(saved(content, rate_column=2, rate_unit="KBIT/S"))
    assert link.rate_bps.tolist() == [2000, 4000]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n0\n", "lasts no time"),
        ("30\n12\n25\n9\n40\n7\n", "not the rising whole milliseconds"),
        ("0.5\n1.5\n", "not the rising whole milliseconds"),
        ("time_s,rate_bps\n0,5\n", "two or more"),
        ("time_s,rate_bps\n0,0\n1,0\n", "every rate is 0"),
        ("time_s,ul_rate_bps,dl_rate_bps\n0,1,2\n1,1,2\n", "--rate-column"),
    ],
)
def test_what_is_no_link_trace_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_link(saved(content))
