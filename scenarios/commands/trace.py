"""`hapsfl trace`."""

import math
import sys
from typing import Any

from netsim.errors import InputError
from netsim.notes import reported
from netsim.traces.packets import read_packets
from netsim.traces.settings import TraceFile
from netsim.traces.summary import summarise
from scenarios import keys
from scenarios.commands.terminal import showing_progress
from scenarios.tables import csv_bytes


def print_summary(options: dict[str, Any], bin_s: float, window_s: float | None) -> None:
    """`options` are the keys of a `TraceFile`, as typed."""
    if not 1e-6 <= bin_s < math.inf:
        raise InputError(f"--bin-s should be 1e-6 or more, not {bin_s}")
    if window_s is not None and not 2 * bin_s <= window_s < math.inf:
        raise InputError(f"--window-s {window_s} should hold two bins of {bin_s} s or more")
    given = {
        key: int(value) if key.endswith("_column") and value.isdecimal() else value
        for key, value in options.items()
        if value is not None
    }
    file = keys.build(TraceFile, given)
    with showing_progress():
        columns = summarise(reported(file, read_packets), bin_s, window_s)
    sys.stdout.buffer.write(csv_bytes(columns | {"source": columns["source"].astype(object)}))
