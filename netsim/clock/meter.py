"""The HAPS's count of the background packets that it receives."""

from collections import deque
from collections.abc import Callable

import numpy as np

from netsim import estimator
from netsim.records import Bins, Packets
from netsim.world.jumps import PERIOD_S
from netsim.world.traffic import Traffic, TrafficSettings
from netsim.world.traffic.source import Counts


class Meter:
    """Counts packets in bins, and keeps the last window of whole bins.

    Traffic is drawn a period ahead, but nothing later than `now_s` leaves the meter. `on_bins` and
    `on_packets` are told of each bin and packet once, as the clock passes it.
    """

    def __init__(
        self,
        settings: TrafficSettings,
        traffic: Traffic,
        users: int,
        on_bins: Callable[[Bins], None] | None = None,
        on_packets: Callable[[Packets], None] | None = None,
        *,
        start_s: float = 0.0,
    ) -> None:
        """A meter with a `start_s` has seen the window before it, and reports only what follows."""
        self._bin_s, self._window_bins = settings.bin_s, settings.window_bins
        self._traffic = traffic
        self._on_bins, self._on_packets = on_bins, on_packets
        self._start_s = start_s

        lead_in = estimator.whole_bins(start_s, self._bin_s) - self._window_bins - 1
        self._next_period = int(max(lead_in, 0) * self._bin_s // PERIOD_S)
        self.now_s = self._next_period * PERIOD_S
        self._first_open = estimator.whole_bins(self.now_s, self._bin_s)
        self._open = np.zeros((3, 1, users), np.int64)  # The rest of a `Counts.table`.
        self._unreported = Packets.joined([])

        self._window: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._held = 0  # The bins in all of the window's blocks of packets and bits received.
        self.volume = np.zeros(users, np.int64)
        self._squares = np.zeros(users, np.int64)
        self._bits = np.zeros(users, np.int64)
        self.latest_bps = np.zeros(users)
        self.advance(start_s)

    def burstiness(self) -> np.ndarray:
        return estimator.burstiness(self.volume, self._squares, self._window_bins)

    def mean_bps(self) -> np.ndarray:
        return self._bits / (self._window_bins * self._bin_s)

    def advance(self, until_s: float) -> None:
        """Receive all that is sent before `until_s`."""
        while self.now_s < until_s:
            if self.now_s >= self._next_period * PERIOD_S:
                self._draw_period()
            self.now_s = min(until_s, self._next_period * PERIOD_S)
            self._close_bins()
            self._report_packets()

    def _draw_period(self) -> None:
        shape = self._next_period, self._bin_s, self.volume.size
        if self._on_packets:
            packets = Packets.joined(list(self._traffic.packets(self._next_period)))
            self._unreported = Packets.joined([self._unreported, packets])
            table = Counts(*shape).add([packets]).table
        else:
            table = self._traffic.counts(*shape).table
        if self._open.any():  # A bin that lies across two periods.
            table = table.copy()
            table[:, :1] += self._open
        self._open = table
        self._next_period += 1

    def _close_bins(self) -> None:
        count = estimator.whole_bins(self.now_s, self._bin_s) - self._first_open
        if not count:
            return
        offered, received, bits = self._open[:, :count]
        self._tally(received, bits, np.add)
        self._window.append((_narrowed(received), _narrowed(bits)))
        self._held += count
        while (excess := self._held - self._window_bins) > 0:
            oldest = self._window.popleft()
            self._tally(oldest[0][:excess], oldest[1][:excess], np.subtract)
            self._held -= min(excess, len(oldest[0]))
            if excess < len(oldest[0]):
                self._window.appendleft((oldest[0][excess:], oldest[1][excess:]))
        self.latest_bps = bits[-1] / self._bin_s
        if self._on_bins and self.now_s > self._start_s:
            start_s = np.round((self._first_open + np.arange(count)) * self._bin_s, 9)
            self._on_bins(Bins(start_s, offered.copy(), received.copy(), bits.copy()))
        self._open = self._open[:, count:]
        self._first_open += count

    def _tally(self, counts: np.ndarray, bits: np.ndarray, apply: np.ufunc) -> None:
        """Add or subtract some bins. The sums are new arrays, since observations keep the old."""
        self.volume = apply(self.volume, counts.sum(axis=0, dtype=np.int64))
        self._squares = apply(self._squares, np.einsum("bu,bu->u", counts, counts, dtype=np.int64))
        self._bits = apply(self._bits, bits.sum(axis=0, dtype=np.int64))

    def _report_packets(self) -> None:
        if not self._on_packets:
            return
        past = self._unreported.time_s < self.now_s
        if self.now_s > self._start_s:
            self._on_packets(self._unreported[past])
        self._unreported = self._unreported[~past]


def _narrowed(counts: np.ndarray) -> np.ndarray:
    """A copy in the smallest signed type that holds them. The window is most of a run's memory."""
    return counts.astype(np.min_scalar_type(-1 - int(counts.max())))
