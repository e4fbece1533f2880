"""Rows used and rows reported as left out make up the file, however it is spoiled."""

import re

import numpy as np
import pytest

from netsim.traces.kinds.availability import read_availability
from netsim.traces.kinds.links import read_links
from netsim.traces.kinds.packets import read_packets

#: A reader, the header, and a sound row.
FORMS = {
    "packets": (read_packets, "time,src,size,info", "{n}.5,h{user},{size},text"),
    "flows": (read_packets, "start_s,dur_s,src,packets,bytes", "{n},1.5,h{user},3,{size}"),
    "ns-2": (read_packets, "", "+ {n}.5 0 1 cbr {size} ------- 1 {user}.0 5.0 {n} {n}"),
    "rates": (read_links, "time_s,user,kbps", "{n},u{user},{size}"),
    "mahimahi": (read_links, "", "{n}"),
    "iperf": (read_links, "", "[  5] {n}.00-{n}.99 sec 1 KBytes {size} Kbits/sec"),
    "availability": (read_availability, "user,start_s,end_s,state", "u{user},{n},{n}.5,on"),
}
SPOILERS = [
    lambda row: "# " + row,
    lambda row: re.sub(r"\d", "?", row),
    lambda row: "Total" + re.sub(r"^[^, ]*", "", row),
    lambda row: row[:2] + "x",
    lambda row: row + ',"open',
    lambda row: row + 'closed"',
    lambda row: row + "\n",
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(6))
def test_every_row_is_used_or_reported(saved, form, seed):
    read, header, pattern = FORMS[form]
    random = np.random.default_rng(seed)
    count = int(random.integers(40, 80))
    rows = [
        pattern.format(n=n + 1, user=n % 3, size=random.integers(60, 1500)) for n in range(count)
    ]
    spoiled = random.choice(np.arange(3, count), random.integers(1, 10), replace=False)
    for at in spoiled:
        rows[at] = SPOILERS[random.integers(len(SPOILERS))](rows[at])
    options = {"where": "state=on"} if form == "availability" else {}
    reading = read(saved("\n".join([header, *rows, ""]), **options))

    used, left_out = map(int, re.match(r"(\d+) rows used, (\d+) left", reading.notes[1]).groups())
    assert used + left_out == count
    assert left_out <= len(spoiled)
    if read is read_packets:
        assert len(reading.times_s) == used * (3 if form == "flows" else 1)
    elif form in ("rates", "iperf"):
        assert sum(len(link.rate_bps) for link in reading.links) == used
    elif form == "availability":
        assert len(reading.user) == used
