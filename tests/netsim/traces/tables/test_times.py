import pytest

from netsim.errors import InputError
from netsim.traces.kinds.packets import read_packets


def table(*times):
    return "time;size\n" + "".join(f"{time};100\n" for time in times)


@pytest.mark.parametrize(
    ("first", "second", "gap_s"),
    [
        ("1700000000.000000001", "1700000000.000000004", 3e-9),
        ("1700000000,25", "1700000001,5", 1.25),
        ("1.70000000025E+09", "1.7000000015E+09", 1.25),
        ("1700000000000", "1700000000250", 0.25),
        ("1700000000000000", "1700000000000250", 250e-6),
        ("1700000000000000001", "1700000000000000004", 3e-9),
        ("2024-05-28T23:59:59.5", "2024-05-29T00:00:01", 1.5),
        ("2024-05-28 11:00:00,000000001", "2024-05-28 11:00:00,000000004", 3e-9),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01+02:00", 2),
        ("2024/03/31 10:00:00 Z", "2024/03/31 04:30:01 -0530", 1),
        ("May 28, 2024 11:20:42.250000000 CEST", "May 28, 2024 11:20:43.000000000 CEST", 0.75),
        ("Jun  1, 2024 11:20:42.5 Östliche Zeit", "Jun  1, 2024 11:20:43 Östliche Zeit", 0.5),
        ("31 Jan 2024 23:59", "1 Feb 2024 00:01", 120),
        ("31.01.2024 23:59:59", "01.02.2024 00:00:00", 1),
        ("1/31/24 11:59:59 PM", "2/1/24 12:00:01 AM", 2),
        ("01/02/2024 11:59:00 am", "01/02/2024 12:01:00 pm", 120),
        ("2019.12.16_13.40.59", "2019.12.16_13.41.01", 2),
        ("11:20:42.25", "11:21:00", 17.75),
    ],
)  # fmt: skip
def test_stamps_count_from_the_first(saved, first, second, gap_s):
    trace = read_packets(saved(table(first, second)))
    assert trace.times_s == pytest.approx([0, gap_s], abs=1e-13)
    assert trace.warnings == ()


@pytest.mark.parametrize(
    "content",
    [
        "date,time,size\n2024-05-28,23:59:59,1\n2024-05-29,00:00:01,1\n",
        "time size\n2024-05-28 23:59:59 1\n2024-05-29 00:00:01 1\n",
        "frame.time,frame.len\nMay 31, 2024 23:59:59.0 UTC,1\nJun  1, 2024 00:00:01.0 UTC,1\n",
        "2024-05-28 23:59:59,1\n2024-05-29 00:00:01,1\n",
        '"May 28, 2024 23:59:59.000 UTC",1\n"May 29, 2024 00:00:01.000 UTC",1\n',
    ],
)
def test_a_date_stays_with_its_time_of_day(saved, content):
    assert read_packets(saved(content)).times_s.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("times", "message", "options", "gap_s"),
    [
        (("01/02/2024 23:59", "02/02/2024 00:00"), "--date-order", {"date_order": "dmy"}, 60),
        (("2.250.000", "3.000.000"), "spreadsheet", {"decimal": ",", "time_unit": "us"}, 0.75),
        (("45440.5", "45440.53125"), "spreadsheet's days", {"time_unit": "d"}, 2700),
        (("24-05-28 23:59", "24-05-29 00:00"), "--date-order", {"date_order": "ymd"}, 60),
        (("1.250", "2.500"), "--decimal", {"decimal": "."}, 1.25),
    ],
)  # fmt: skip
def test_ambiguous_times_ask_for_an_option(saved, times, message, options, gap_s):
    with pytest.raises(InputError, match=message):
        read_packets(saved(table(*times)))
    assert read_packets(saved(table(*times), **options)).times_s.tolist() == [0, gap_s]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("0.086098", "0.127577", "6.756.083"), "line 4 has '6.756.083'"),
        (("0,086098", "6756083", "7000001"), "lost their decimal mark"),
        (("1,65513E+09", "1,65513E+09"), "lost digits"),
        (("23:59:59", "00:00:01"), "pass midnight"),
        (("2024-05-28T10:00:00Z", "2024-05-28T10:00:01"), "different zones"),
        (("2024-03-31 01:59:59 CET", "2024-03-31 03:00:00 CEST"), "different zones"),
        (("20:42.9", "20:43.4"), "no row can be read"),
    ],
)
def test_times_that_lost_their_meaning_are_refused(saved, times, message):
    with pytest.raises(InputError, match=message):
        read_packets(saved(table(*times)))


@pytest.mark.parametrize(
    ("times", "warning"),
    [
        ((0, 250, 900), "--time-unit"),
        ((0, 700_000_000, 1_700_000_000, 2_900_000_000), "--time-unit"),
        ((0, 1700000000.5, 1700000001.5, 1700000002.5), "is a time wrong?"),
        (("2024-02-28 10:00", "2024-02-30 10:00"), "line 3 has '2024-02-30 10:00'"),
    ],
)
def test_doubtful_times_come_with_a_warning(saved, times, warning):
    assert warning in "\n".join(read_packets(saved(table(*times))).warnings)


def test_gaps_are_not_taken_for_times(saved):
    with pytest.raises(InputError, match="gaps between rows"):
        read_packets(saved("frame.time_delta,frame.len\n0.1,60\n", time_column=1))
