import pytest

from netsim.errors import InputError
from netsim.traces.kinds.links import read_links


def read_link(file):
    (link,) = read_links(file).links
    return link


def test_mahimahi_counts_repeats_and_loops_at_its_last_stamp(saved):
    reading = read_links(saved("0\n2\n2\n3\n10\n"))
    (link,) = reading.links
    assert link.edges_s.tolist() == [0, 0.001, 0.002, 0.003, 0.009, 0.01]
    assert link.rate_bps.tolist() == [0, 24e6, 12e6, 0, 24e6]
    assert reading.notes[0].endswith("longest gap 0.007 s")
    assert reading.notes[1] == "5 rows used, 0 left out: 1 link, 0.01 s, mean 6.0000 Mbit/s"
    assert reading.warnings == ()


def test_the_shortest_mahimahi_file_is_a_steady_12_mbit(saved):
    link = read_link(saved("1\n"))
    assert (link.edges_s.tolist(), link.rate_bps.tolist()) == ([0, 0.001], [12e6])


def test_a_rate_holds_until_the_next_row_and_the_last_for_the_median_step(saved):
    reading = read_links(
        saved(
            "time,throughput_mbps,loss\n"
            "2024-05-28T11:20:42.5,30,1\n2024-05-28T11:20:43,0,1\n"
            "2024-05-28T11:20:45.5,20,1\n2024-05-28T11:20:45,10,1\n"
        )
    )
    (link,) = reading.links
    assert link.edges_s.tolist() == [0, 0.5, 2.5, 3, 3.5]
    assert link.rate_bps.tolist() == [30e6, 0, 10e6, 20e6]
    assert "span 3 s, with an unweighted mean of 15.0000 Mbit/s" in reading.notes[0]
    assert reading.notes[1].endswith("3.5 s, mean 8.5714 Mbit/s")


def test_rates_at_one_time_are_averaged(saved):
    reading = read_links(saved("time_s,rate_bps\n0,10\n0,30\n1,5\n"))
    assert reading.links[0].rate_bps.tolist() == [20, 5]
    assert "2 rows that share a time" in reading.warnings[0]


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
        ("time_s,ul_rate_bps,ul_bw_bps\n0,1,2\n1,1,2\n", "--rate-column"),
        ("time_s,dl_rate_bps,mean_ul_kbps\n0,1,2\n1,1,2\n", "is the downlink. Set rate_column"),
        ("t_s,ue,kbps\n0,a,0\n0,b,1\n1,a,0\n1,b,1\n", "every rate of 'a' is 0"),
        ("time_s,rate_mbps,tcp_ul_mbps\n0,90,2\n1,80,2\n", "may be the downlink"),
        ("t_s,test,bps\n0,tcp_uplink,1\n1,tcp_downlink,9\n", "--where"),
        ("t_s,direction,bps\n0,0,1\n1,1,9\n", "--where"),
    ],
)
def test_what_is_no_link_trace_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_link(saved(content))


def test_the_gaps_between_runs_are_cut_out_unless_the_rate_holds(saved):
    content = "t_ms,kbps\n0,1\n500,2\n1000,3\n7200000,4\n7200500,5\n"
    reading = read_links(saved(content))
    assert reading.links[0].edges_s.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    assert "1 gap of up to 7,199 s" in reading.warnings[0]
    assert read_link(saved(content, max_gap_s=8000)).edges_s[3] == 7200


def test_each_user_has_a_link_of_its_own(saved):
    reading = read_links(saved("kbps,Device,t_s\n1,p10,5\n7,p9,0\n2,p10,7\n8,p9,1\n9,p9,2\n"))
    assert reading.names == ("p9", "p10")
    assert [link.edges_s.tolist() for link in reading.links] == [[0, 1, 2, 3], [0, 2, 4]]
    assert [link.rate_bps.tolist() for link in reading.links] == [[7e3, 8e3, 9e3], [1e3, 2e3]]
    assert reading.warnings == ()


def test_an_id_that_numbers_the_rows_is_no_user(saved):
    assert read_link(saved("id,t_s,bps\n1,0,5\n2,1,6\n")).rate_bps.tolist() == [5, 6]


@pytest.mark.parametrize(
    "rows",
    [
        "0,7,1\n0,8,5\n1,7,2\n1,8,6\n2,7,3\n2,8,7\n",
        "0,a,1\n1,a,2\n2,a,3\n0,b,5\n1,b,6\n2,b,7\n",
        "0,a,1\n0.5,b,5\n1,a,2\n1.5,b,6\n2,a,3\n2.5,b,7\n",
    ],
)
def test_users_under_an_unknown_name_get_a_question(saved, rows):
    with pytest.raises(InputError, match=r"'modem'.*--source-column"):
        read_links(saved("t_s,modem,bps\n" + rows))
    links = read_links(saved("t_s,modem,bps\n" + rows, source_column="modem")).links
    assert [link.rate_bps.tolist() for link in links] == [[1, 2, 3], [5, 6, 7]]


@pytest.mark.parametrize(
    "names", ["DL_bitrate_kbps,UL_bitrate_kbps", "throughput_kbps,Up (kbit/s)", "rx_kbps,tx_kbps"]
)
def test_the_uplink_is_taken_and_a_downlink_never_in_silence(saved, names):
    reading = read_links(saved(f"t_s,{names}\n0,90,3\n1,80,4\n"))
    assert (reading.links[0].rate_bps.tolist(), reading.warnings) == ([3e3, 4e3], ())


@pytest.mark.parametrize("rest", ["download_kbps\n0,9\n1,8\n", "kbps,way\n0,9,DL\n1,8,DL\n"])
def test_a_downlink_alone_comes_with_a_warning(saved, rest):
    assert "downlink" in read_links(saved(f"t_s,{rest}")).warnings[0]
    assert read_links(saved(f"t_s,{rest}", rate_column=2)).warnings == ()


@pytest.mark.parametrize(("name", "one", "other"), [("leg", "UL", "DL"), ("State", "D", "I")])
def test_rows_of_two_meanings_are_not_mixed(saved, name, one, other):
    content = f"t_s,{name},bps\n0,{one},1\n1,{one},2\n2,{other},50\n"
    with pytest.raises(InputError, match=f"--where. to '{name}={one}'"):
        read_links(saved(content))
    assert read_link(saved(content, where=f"{name}={one}")).rate_bps.tolist() == [1, 2]
    assert read_link(saved(content, ignore_columns=name)).rate_bps.tolist() == [1, 2, 50]


def test_bytes_per_interval_are_not_taken_for_rates(saved):
    content = (
        "1600000000 500 1000\n1600000002 2000 1000\n1600000003 1000 500\n1600000007 4000 100\n"
    )
    with pytest.raises(InputError, match="bytes per interval"):
        read_links(saved(content, rate_column=3, rate_unit="byte/s"))
    link = read_link(saved(content, size_column=3, duration_column=2, duration_unit="ms"))
    assert link.edges_s.tolist() == [0, 0.5, 2.5, 3.5, 7.5]
    assert link.rate_bps.tolist() == [16000, 4000, 4000, 200]


def test_a_duration_counts_if_it_fits_the_times_or_is_asked_for(saved):
    assert read_link(saved("t_s,dur_ms,bps\n0,500,1\n0.5,90000,2\n")).edges_s[-1] == 90.5
    probes = "t_s,duration,bps\n0,200,1\n1,200,2\n"
    reading = read_links(saved(probes))
    assert reading.links[0].edges_s.tolist() == [0, 1, 2]
    assert "--duration-column" in reading.warnings[0]
    assert read_link(saved(probes, duration_unit="ms")).edges_s.tolist() == [0, 0.2, 0.4]
    with pytest.raises(InputError, match=r"overlap.*--duration-unit"):
        read_links(saved(probes, duration_column=2))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("t_s,bps\n0,1\n5000,2\n9000,3\n", "holds for 5,000 s"),
        ("t_s,sim,bps\n0,7,1\n1,8,5\n2,7,2\n3,8,6\n", "--source-column"),
    ],
)
def test_a_doubtful_link_comes_with_a_warning(saved, content, warning):
    assert warning in read_links(saved(content)).warnings[0]
