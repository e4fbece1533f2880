"""A further column stops a reading only if its cells show that it matters."""

import pytest

from netsim.traces.kinds.availability import read_availability
from netsim.traces.kinds.links import read_links
from netsim.traces.kinds.packets import read_packets
from netsim.traces.kinds.users import read_users

#: A reader, a header, a row, and what the reading holds.
TABLES = {
    "packets": (read_packets, "t_s,src,size", "{n},a,100", lambda r: [*r.times_s, *r.sizes_bits]),
    "link": (read_links, "t_s,mbps", "{n},1{n}", lambda r: [[*k.edges_s] for k in r.links]),
    "availability": (read_availability, "id,start_h,end_h", "{n},9{n},99", lambda r: [*r.start_s]),
    "users": (read_users, "id,cpu_ghz", "{n},1{n}", lambda r: [*r.columns["cpu_hz"]]),
}


@pytest.mark.parametrize(
    ("kind", "name", "cells", "warns"),
    [
        ("packets", "count", "1 2 3 4", False),
        ("packets", "packets", "1 1 1 1", False),
        ("packets", "result", "ok - ok ok", False),
        ("packets", "info", "a b c d e f g h i j k l x-forward-to", False),
        ("packets", "sa", "x y x y", False),
        ("packets", "duration", "44 48 44 52", True),
        ("packets", "action", "allow log log allow", True),
        ("packets", "op", "Tx Rx Rx Tx", True),
        ("link", "handover", "no no yes no", False),
        ("link", "node", "81 81 82 82", False),
        ("link", "name", "park park road road", False),
        ("link", "up", "1 1 1 1", False),
        ("link", "status", "LTE LTE NR NR", True),
        ("link", "direction", "0 10 45 90", True),
        ("availability", "weekday", "mon mon tue tue", False),
        ("availability", "vehicle", "car car car bus", False),
        ("availability", "wifi", "0 1 1 0", True),
        ("availability", "status", "ok ok ok ok", True),
        ("users", "vehicle", "van car bus bike", False),
        ("users", "lat", "20 35 20 40", True),
    ],
)
def test_a_harmless_column_changes_nothing(saved, kind, name, cells, warns):
    read, header, row, contents = TABLES[kind]
    rows = [f"{row.format(n=n)},{cell}" for n, cell in enumerate(cells.split())]
    lines = [f"{header},{name}", *rows]
    reading = read(saved("".join(f"{line}\n" for line in lines)))
    without = read(saved("".join(f"{line.rpartition(',')[0]}\n" for line in lines)))
    assert contents(reading) == contents(without)
    assert [repr(name) in warning for warning in reading.warnings] == [True] * warns


def test_packets_of_a_downlink_alone_come_with_a_warning(saved):
    content = "t_s,user,size,direction\n0,a,100,downlink\n1,a,100,downlink\n"
    assert "stands for the uplink" in read_packets(saved(content)).warnings[0]


def test_a_user_without_a_fix_comes_with_a_warning(saved):
    assert "no fix" in read_users(saved("lat,lon\n0,0\n5.1,5\n5.1,5.1\n")).warnings[0]
