"""`hapsfl trace`."""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hapsfl.cli.terminal import showing_progress
from netsim.errors import InputError
from netsim.traces import summary
from netsim.traces.availability import read_availability
from netsim.traces.links import read_link
from netsim.traces.notes import reported
from netsim.traces.packets import read_packets
from netsim.traces.settings import TraceFile
from netsim.traces.users import read_users
from scenarios.config import keys
from scenarios.results.tables import Columns, csv_bytes

#: The reader and the summary of each kind of file but packets.
_OTHER_KINDS: dict[str, tuple[Callable[[TraceFile], Any], Callable[[Any], Columns]]] = {
    "link": (read_link, summary.summarise_link),
    "availability": (read_availability, summary.summarise_availability),
    "users": (read_users, summary.summarise_users),
}
#: A larger file that is not packets is not read again to see what else it may be.
_LARGEST_RETRIED_BYTES = 20_000_000


def print_summary(options: dict[str, Any], kind: str, bin_s: float, window_s: float | None) -> None:
    """`options` are the keys of a `TraceFile`, as typed."""
    kind = kind.lower()
    if kind not in ("packets", *_OTHER_KINDS):
        raise InputError(f"--kind should be packets, {', '.join(_OTHER_KINDS)}; not {kind}")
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
        if kind == "packets":
            columns = _summarise_packets(file, bin_s, window_s)
        else:
            read, summarise = _OTHER_KINDS[kind]
            columns = summarise(reported(file, read))
    sys.stdout.buffer.write(csv_bytes(columns))


def _summarise_packets(file: TraceFile, bin_s: float, window_s: float | None) -> Columns:
    try:
        trace = reported(file, read_packets)
    except InputError as error:
        raise InputError(f"{error}{_other_kind(file)}") from None
    return summary.summarise(trace, bin_s, window_s)


def _other_kind(file: TraceFile) -> str:
    """The end of a message about a file that does not hold packets."""
    for kind, (read, _) in _OTHER_KINDS.items():
        with suppress(InputError, OSError):
            if file.path.stat().st_size <= _LARGEST_RETRIED_BYTES:
                read(file)
                return f". If these are not packets: the file can be read with --kind {kind}"
    return ""
