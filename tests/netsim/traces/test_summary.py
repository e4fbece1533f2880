import numpy as np
import pytest

from netsim.errors import InputError
from netsim.traces.records import PacketTrace
from netsim.traces.summary import summarise


def trace_of(times_s, source, sources=("a", "b", "silent")):
    return PacketTrace(
        np.array(times_s, float), np.full(len(source), 800), np.array(source, np.int32), sources
    )


#: In bins of 1 s, a counts 4, 0, 0, 0 and b counts 0, 1, 1, 0. The last packet is in no whole bin.
TRACE = trace_of([0, 0.1, 0.2, 0.3, 1, 2.5, 4.5], [0, 0, 0, 0, 1, 1, 1])


def test_a_case_worked_by_hand():
    summary = summarise(TRACE, bin_s=1)
    assert list(summary) == ["source", "packets", "bytes", "duration_s", "volume", "burstiness"]
    np.testing.assert_equal(summary["packets"], [4, 3, 0])
    np.testing.assert_equal(summary["bytes"], [400, 300, 0])
    np.testing.assert_equal(summary["duration_s"], [0.3, 3.5, np.nan])
    np.testing.assert_equal(summary["volume"], [4, 2, 0])
    np.testing.assert_equal(summary["burstiness"], [(4 - 1) / 1**2, 0, np.nan])


def test_a_window_takes_the_last_whole_bins():
    np.testing.assert_equal(summarise(TRACE, bin_s=1, window_s=2)["volume"], [0, 1, 0])


def test_a_trace_shorter_than_a_bin_has_no_volume():
    summary = summarise(TRACE, bin_s=10)
    assert np.isnan([summary["volume"], summary["burstiness"]]).all()


def test_empty_bins_take_no_memory():
    summary = summarise(trace_of([0, 0, 1e9], [0, 0, 1]), bin_s=0.001)
    assert summary["burstiness"][0] == pytest.approx(1e12 / 2)


@pytest.mark.parametrize(
    ("bin_s", "window_s"),
    [(0, None), (np.nan, None), (1e-300, None), (1, 0.5), (1, 5), (1, np.inf)],
)
def test_impossible_bins_and_windows_are_refused(bin_s, window_s):
    with pytest.raises(InputError, match="window_s" if window_s else "bin_s"):
        summarise(TRACE, bin_s, window_s)
