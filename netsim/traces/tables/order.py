"""Times that are out of order, or far from the rest."""

import numpy as np

from netsim.traces.log import Log, counted, seconds


def time_order(times_s: np.ndarray, noun: str, log: Log) -> np.ndarray | slice:
    """The index that sorts times, keeping ties in order, with a warning if they need it."""
    steps_back = int(np.sum(times_s[1:] < times_s[:-1]))
    if not steps_back:
        return slice(None)
    warning = f"sorted the {noun}, which took {counted(steps_back, 'step')} back in time"
    if steps_back > max(times_s.size / 5, 5):
        warning += ". If each time counts from the row before, all is misread: export clock times"
    log.warnings.append(warning)
    return np.argsort(times_s, kind="stable")


def warn_of_stray_times(times_s: np.ndarray, log: Log) -> None:
    """One wrong stamp among sorted times can stretch a trace from minutes to decades."""
    gap_s = np.diff(times_s).max(initial=0)
    if gap_s > max(3600, 0.9 * (times_s[-1] - times_s[0])):
        log.warnings.append(f"one gap of {seconds(gap_s)} is most of the trace: is a time wrong?")
