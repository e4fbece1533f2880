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
    assert trace.notes[-1].startswith("7 rows used, 0 left out: 3 users, 60 s ready in all; 1 int")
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
        ("user,start_s,end_s,status\n0,1,2,idle\n0,2,3,busy\n", "--where"),
        ("user,start_s,end_s,blocked\n0,1,2,0\n0,2,3,1\n", "--where"),
        ("user,date,start_h,end_h\n0,2024-01-01,8,9\n0,2024-01-02,8,9\n", "each row's day"),
        ("user,start_s,end_s,mode\n0,1,2,charging\n0,2,3,offline\n", "--where"),
        ("user,start_s,end_s,kind\n0,1,2,outage\n", "no user is ever ready"),
        ("user,time_s,state\n0,1,online\n0,2,offline\n", "changes of state"),
        ("user,day,start,end\n0,Mon,9:00,10:00\n0,Tue,9:00,10:00\n", "--where"),
    ],
)
def test_what_is_no_availability_trace_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_availability(saved(content))


@pytest.mark.parametrize(
    ("name", "on", "off"), [("Status", "UP", "down"), ("online", 1, 0), ("x", "online", "offline")]
)
def test_only_ready_states_count_and_the_others_still_take_time(saved, name, on, off):
    rows = f"{on},0,1,p\n{off},1,10,p\n{off},0,10,q\n"
    trace = read_availability(saved(f"{name},from_min,to_min,client\n{rows}"))
    assert (intervals(trace), trace.names, trace.period_s) == ([("p", 0, 60)], ("p", "q"), 600)


@pytest.mark.parametrize(
    "content",
    [
        "ue,from,to\np,0:00,2:00\nq,11:00 PM,1:30 AM\nr,22:00,24:00\n",
        "ue,start_h,end_h\np,0,2\nq,23,1.5\nr,22,24\n",
    ],
)
def test_an_interval_past_midnight_runs_into_the_next_day(saved, content):
    trace = read_availability(saved(content))
    hours = [(name, start / 3600, end / 3600) for name, start, end in intervals(trace)]
    assert hours == [("p", 0, 2), ("q", 0, 1.5), ("q", 23, 24), ("r", 22, 24)]
    assert (trace.period_s, trace.warnings) == (86400, ())


def test_a_night_that_starts_on_a_date_ends_on_the_next(saved):
    content = "ue,date,from,to\np,2024-05-01,23:00,01:00\np,2024-05-02,23:00,23:30\n"
    assert intervals(read_availability(saved(content))) == [("p", 0, 7200), ("p", 86400, 88200)]


@pytest.mark.parametrize(("name", "on", "off"), [("state", "idle", "busy"), ("net", "wifi", "no")])
def test_naming_the_ready_states_loses_no_user_and_no_time(saved, name, on, off):
    content = f"user,start_s,end_s,{name}\np,0,10,{on}\np,10,100,{off}\nq,0,100,{off}\n"
    trace = read_availability(saved(content, where=f"{name}={on}"))
    assert (intervals(trace), trace.names, trace.period_s) == ([("p", 0, 10)], ("p", "q"), 100)


def test_picking_a_group_of_users_leaves_the_others_out(saved):
    trace = read_availability(saved("ue,start_s,end_s,group\np,0,1,0\nq,0,2,1\n", where="group=1"))
    assert trace.names == ("q",)
