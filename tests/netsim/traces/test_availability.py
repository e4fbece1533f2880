import pytest

from netsim.errors import InputError
from netsim.traces.kinds.availability import read_availability

ROWS = "10,50,60\n2,30,40\n2,5,35\n7,9,9\n2,10,12\n2,40,45\n2,70,80\n"


def intervals(trace):
    names = [trace.names[user] for user in trace.user]
    return list(zip(names, trace.start_s, trace.end_s, strict=True))


@pytest.mark.parametrize("header", ["user,start_s,end_s\n", "Device ID,From,To\n", ""])
def test_intervals_are_sorted_and_merged_for_each_user(saved, header):
    trace = read_availability(saved(header + ROWS, time_unit="s"))
    assert trace.names == ("2", "7", "10")
    assert intervals(trace) == [("2", 5, 45), ("2", 70, 80), ("10", 50, 60)]
    assert trace.notes[-1].startswith("7 rows, 3 users, 60 s ready in all; 1 empty interval")
    assert trace.warnings == ()


@pytest.mark.parametrize(
    "content",
    [
        "user,start,end\nb,1700000060,1700000120\na,1700000000,1700000030\n",
        "user,start,end\nb,1700000060000,1700000120000\na,1700000000000,1700000030000\n",
        "user,start,end\nb,2024-05-29 00:00,2024-05-29 00:01\n"
        "a,2024-05-28 23:59:00,2024-05-28 23:59:30\n",
        "user,start date,start time,end date,end time\nb,29.5.2024,0:00,29.5.2024,0:01\n"
        "a,28.5.2024,23:59,28.5.2024,23:59:30\n",
        "user,start_min,end_min\nb,1,2\na,0,0.5\n",
    ],
)
def test_stamps_count_from_the_earliest(saved, content):
    assert intervals(read_availability(saved(content))) == [("a", 0, 30), ("b", 60, 120)]


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("Total,214,281", "summary"),
        ("3,20,10", "an end before the start"),
        ("3,-5,10", "a negative time"),
        (",5,10", "nothing in column 1"),
    ],
)
def test_a_row_that_is_no_interval_makes_no_user(saved, row, warning):
    trace = read_availability(saved(f"user,start_s,end_s\n{ROWS}{row}\n"))
    assert trace.names == ("2", "7", "10")
    assert warning in trace.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,start_s,length_s\n0,1,2\n", "--end-column"),
        ("user,start_s,end_s\n0,1,1\n", "no user is ever ready"),
        ("user;start_s;end_s\n0;3.491;3.501\n", "--decimal"),
    ],
)
def test_what_is_no_availability_trace_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_availability(saved(content))
