"""What a trace holds, as a small table."""

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.estimator import bin_of, burstiness, whole_bins
from netsim.traces.log import seconds
from netsim.traces.records import AvailabilityTrace, Links, LinkTrace, PacketTrace, UserTable

#: Past this, a float can no longer tell one bin from the next.
_MAX_BINS = 1e15


def summarise(
    trace: PacketTrace, bin_s: float = 0.25, window_s: float | None = None
) -> dict[str, np.ndarray]:
    """A row for each source, by the simulator's estimator. A value that does not exist is NaN.

    `packets`, `bytes` and `duration_s`, from a source's first packet to its last, cover the whole
    trace. `volume` and `burstiness` cover the whole bins between time 0 and the trace's last
    packet, or only the last `window_s` of those bins.
    """
    first_bin, end_bin = _window(float(trace.times_s[-1]), bin_s, window_s)
    bins = bin_of(trace.times_s, bin_s)
    inside = slice(*np.searchsorted(bins, [first_bin, end_bin]))
    # Only the bins that hold packets are counted: empty ones add to neither sum.
    counts = pd.DataFrame({"source": trace.source[inside], "bin": bins[inside]}).value_counts()
    owner, count = counts.index.get_level_values("source"), len(trace.sources)
    volume, squares = (np.bincount(owner, counts.astype(float) ** power, count) for power in (1, 2))
    times_s = pd.Series(trace.times_s).groupby(trace.source)
    size = np.bincount(trace.source, trace.sizes_bits, count) / 8
    return {
        "source": np.array(trace.sources, dtype=object),
        "packets": np.bincount(trace.source, minlength=count),
        "bytes": size if np.any(size % 1) else size.astype(np.int64),
        "duration_s": (times_s.max() - times_s.min()).reindex(range(count)).to_numpy().round(9),
        "volume": volume.astype(np.int64) if end_bin else np.full(count, np.nan),
        "burstiness": burstiness(volume, squares, end_bin - first_bin),
    }


def summarise_links(trace: Links) -> dict[str, np.ndarray]:
    """A row for each link, with its user if there are several."""
    rows = [_link_row(link) for link in trace.links]
    users = {"user": np.array(trace.names, dtype=object)} if rows[1:] else {}
    return users | {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _link_row(trace: LinkTrace) -> dict[str, float]:
    """The mean is over time, and an outage is a stretch in which nothing is carried."""
    period_s, carries = trace.edges_s[-1], trace.rate_bps > 0
    # The last outage runs on into the first, as the trace loops.
    starts_s, ends_s = trace.edges_s[:-1][carries], trace.edges_s[1:][carries]
    outages_s = np.append(starts_s[1:], starts_s[0] + period_s) - ends_s
    return {
        "duration_s": round(period_s, 9),
        "mean_bps": round(trace.rate_bps @ np.diff(trace.edges_s) / period_s, 3),
        "peak_bps": round(trace.rate_bps.max(), 3),
        "longest_outage_s": round(outages_s.max(), 9),
    }


def summarise_availability(trace: AvailabilityTrace) -> dict[str, np.ndarray]:
    """A row for each user. Intervals count once they are merged."""
    count = len(trace.names)
    return {
        "user": np.array(trace.names, dtype=object),
        "intervals": np.bincount(trace.user, minlength=count),
        "online_s": np.round(np.bincount(trace.user, trace.end_s - trace.start_s, count), 9),
    }


def summarise_users(table: UserTable) -> dict[str, np.ndarray]:
    """The table as a run takes it: in order, and in the run's units."""
    return {"user": np.arange(table.count), **table.columns}


def _window(span_s: float, bin_s: float, window_s: float | None) -> tuple[int, int]:
    """The first bin that counts, and the one after the last."""
    if not 0 < bin_s < np.inf or span_s / bin_s > _MAX_BINS:
        raise InputError(f"bin_s = {bin_s:g} must be above 0 and give at most {_MAX_BINS:g} bins")
    end_bin = whole_bins(span_s, bin_s)
    if window_s is None:
        return 0, end_bin
    if not 0 < window_s <= span_s + bin_s or not 1 <= whole_bins(window_s, bin_s) <= end_bin:
        raise InputError(
            f"window_s = {window_s:g} must lie between one bin ({seconds(bin_s)}) "
            f"and the length of the trace ({seconds(span_s)})"
        )
    return end_bin - whole_bins(window_s, bin_s), end_bin
