"""Flow records: NetFlow, nfdump, CICFlowMeter, Zeek's conn.log and their like."""

import itertools
import re

import numpy as np

from netsim.traces.kinds.columns import DURATIONS, read_rows
from netsim.traces.records import PacketTrace
from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.files import MAX_ROWS
from netsim.traces.tables.names import ALL, UNKNOWN, in_natural_order
from netsim.traces.tables.numbers import read_numbers, roughly
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.times import ENDS, STARTS, TIMES, date_columns, read_times
from netsim.traces.tables.units import SIZE, TIME


def _counts(ways: str) -> str:
    return " ".join(f"{way}pkts {way}packets pkts{way} packets{way}" for way in ways.split())


COUNTS = Role(
    "number of packets",
    (
        "ipkt totalfwdpacket "
        + _counts("in s src orig fwd totfwd totalfwd src2dst sent tx toserver"),
        f"packets pkts packetcount pktcount packetdeltacount {_counts('tot total n num d')}",
    ),
    key="packets_column",
    bounds=(0, 1e12),
)
_BYTES = Role(
    "size",
    (
        "ibyt in+ sbytes src+ origip+ fwd+ totlenfwdpkts totallengthoffwdpackets "
        "totallengthoffwdpacket src2dst+ sent+ tx+ bytessent bytesin bytestoserver",
        "+ size length len octetdeltacount bytecount doctets tot+ total+ n+ num+ d+",
    ),
    SIZE,
    "size_column",
)
_REPLIES = (
    Role(
        "replies",
        ("opkt " + _counts("out d dst resp bwd totbwd totalbwd totalbackward dst2src toclient"),),
    ),
    Role(
        "size of the replies",
        (
            "obyt out+ dbytes dst+ respip+ bwd+ totlenbwdpkts totallengthofbwdpackets "
            "totallengthofbwdpacket dst2src+ bytesout bytestoclient",
        ),
        SIZE,
    ),
    Role("destination", ("da dst dstip dstaddr destination destinationip idresph ipv4dstaddr",)),
)
_FIRST = "first firstseen datefirstseen firstswitched stime flowstart bidirectionalfirstseen"
_STARTS = Role("time", (f"{STARTS.names[0]} {_FIRST}", *TIMES.names), TIME, "time_column")
_LAST = "te last lastseen lastswitched ltime flowend"
_ENDS = Role("end", (f"{ENDS.names[0]} {_LAST}",), TIME, "end_column")
ROLES = [COUNTS, _BYTES, _STARTS, DURATIONS]


def has_flows(table: Table) -> bool:
    """Whether rows have a number of packets, and a duration or an end."""
    lasting = any(_is_span(column) for column in table.columns) or table.file.duration_column
    return bool(table.file.packets_column or (lasting and table.find(COUNTS)))


def hints_at_flows(column: Column) -> bool:
    """Whether a column of a table of packets may give a duration or a number of packets."""
    name, numbers = TIME.split(column.name)[0], roughly(column.sample)
    numbering = np.isin(numbers - np.arange(len(numbers)), [0, 1]).all() and len(numbers) > 2
    named = re.fullmatch(r"count|(n|nb|num)?(packets|pkts?|frames)(co?u?nt)?", name)
    counting = named or COUNTS.rank(column.name) is not None
    return _is_span(column) or bool(counting and np.any(numbers > 1) and not numbering)


def _is_span(column: Column) -> bool:
    return any(role.rank(column.name) is not None for role in (DURATIONS, _ENDS))


def from_flows(table: Table, source: Column | None, meanings: list[str]) -> PacketTrace:
    """Each flow's packets, evenly from its start to its end. Replies come from its destination."""
    log = table.log
    log.form = "flow records"
    start, count, size = map(table.need, (_STARTS, COUNTS, _BYTES))
    end = None if table.find(DURATIONS) and not log.file.end_column else table.find(_ENDS)
    lasts = None if end else table.need(DURATIONS)
    # If only one of the two covers both directions, take the count's partner.
    ranks = COUNTS.rank(count.name), 0 if size.name.lower()[:2] == "in" else _BYTES.rank(size.name)
    if ranks in [(0, 1), (1, 0)]:
        size = table.need(Role("size", (_BYTES.names[ranks[0] or 0],), SIZE, _BYTES.key))
    sides = [(count, size, source)]
    back, back_size, destination = map(table.find, _REPLIES)
    if back and back != count and ranks[0] != 1:
        if not back_size or (source and not destination):
            log.warnings.append(f"the replies in {back} have no size or sender, and were left out")
        else:
            sides.append((back, back_size, source and destination))

    used = [start, end, *date_columns(table, start, end), lasts, *itertools.chain(*sides)]
    rows = read_rows(table, used, meanings if len(sides) == 1 else [], look=False)
    for column in rows.unused:
        if "sampl" in column.name.lower() and np.any(roughly(column.sample) > 1):
            log.warnings.append(f"by {column}, the flows may be sampled; they were not scaled up")
    # The counts go first, so that the numbers in nfdump's footer are not taken for times.
    counts, sizes_bytes, senders = zip(*(_read_side(rows, *side) for side in sides), strict=True)
    (start_s, *end_s), _ = read_times(rows, [start, *filter(None, [end])])
    if lasts:  # CICFlowMeter counts microseconds. Of its ports to Python, some count seconds.
        usual = "s" if TIME.split(start.name)[1] in (None, "s") else None
        unit = {"flow duration": "us", "flow_duration": None}.get(lasts.name.lower(), usual)
        lasts_s = read_numbers(rows, lasts, DURATIONS, unit)
        stated = log.file.duration_unit or TIME.split(lasts.name)[1] or unit != "s"
        if not stated and lasts_s[rows.good].any() and not np.any(lasts_s[rows.good] % 1):
            log.warnings.append(f"whole durations taken as seconds; see {option('duration_unit')}")
    else:
        lasts_s = end_s[0] - start_s
        rows.leave_out(lasts_s < 0, end or start, "an end before the start")
    rows.set_aside(np.sum(counts, axis=0) == 0, "without packets")
    good = np.tile(rows.settle(), len(sides)) & (np.concatenate(counts) > 0)
    packets, total = (np.concatenate(part)[good].astype(np.int64) for part in (counts, sizes_bytes))
    if packets.sum() > MAX_ROWS:
        raise log.error(f"the flows hold {packets.sum():,} packets; the limit is {MAX_ROWS:,}")
    log.notes.append("packets are spread evenly over each flow, whose own burstiness is unknown")

    flow = np.repeat(np.arange(len(packets)), packets)
    place = np.arange(len(flow)) - (np.cumsum(packets) - packets)[flow]
    step_s = np.tile(lasts_s, len(sides))[good] / np.maximum(packets - 1, 1)
    times_s = np.tile(start_s, len(sides))[good][flow] + place * step_s[flow]
    sizes_bits = 8 * ((total // packets)[flow] + (place < (total % packets)[flow]))
    sender, names = in_natural_order(np.concatenate(senders)[good].tolist())
    order = np.argsort(times_s, kind="stable")
    return PacketTrace(times_s[order], sizes_bits[order], sender[flow][order], names)


def _read_side(
    rows: Rows, count: Column, size: Column, sender: Column | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The packets, bytes and sender of one direction of every flow."""
    rows.log.notes.append(f"packets from {count}, sent by {sender or 'one source'}")
    if re.search("(?i)tot.*len", size.name):
        rows.log.notes.append("these sizes may leave out headers")
    packets = read_numbers(rows, count, COUNTS, peers=[size])
    total = np.rint(read_numbers(rows, size, _BYTES, "bytes", [count]) / 8)
    rows.leave_out(packets % 1 != 0, count, "no whole number")
    rows.leave_out(total > packets * 1e9, size, "an impossible size")
    if not sender:
        return packets, total, np.full(len(packets), ALL, object)
    return packets, total, np.where(rows.is_empty(sender), UNKNOWN, rows.text(sender).to_numpy())
