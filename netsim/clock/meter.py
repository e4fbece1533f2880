"""The HAPS's count of the background packets that it receives."""

from collections import deque
from collections.abc import Callable

import numpy as np

from netsim import estimator
from netsim.records import Bins, Packets
from netsim.world.jumps import PERIOD_S
from netsim.world.traffic import Traffic, TrafficSettings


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
        self._open = np.zeros((3, users, 0), np.int64)  # Offered, received and bits received.
        self._unreported = Packets.joined([])

        self._window: deque[tuple[np.ndarray, np.ndarray]] = deque()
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
        end_s = (self._next_period + 1) * PERIOD_S
        bins = estimator.whole_bins(end_s, self._bin_s) + 1 - self._first_open
        self._open = np.pad(self._open, ((0, 0), (0, 0), (0, bins - self._open.shape[2])))
        offered, received, bits = self._open.reshape(3, -1)
        batches = []
        for batch in self._traffic.packets(self._next_period):
            if not batch.user.size:
                continue
            cell = batch.user * bins + estimator.bin_of(batch.time_s, self._bin_s)
            low, high = cell.min(), cell.max() + 1
            cells = slice(low - self._first_open, high - self._first_open)
            cell -= low
            arrived = ~batch.lost
            offered[cells] += np.bincount(cell)
            received[cells] += np.bincount(cell, arrived).astype(np.int64)
            bits[cells] += np.bincount(cell, batch.size_bits * arrived).astype(np.int64)
            if self._on_packets:
                batches.append(batch)
        self._unreported = Packets.joined([self._unreported, *batches])
        self._next_period += 1

    def _close_bins(self) -> None:
        count = estimator.whole_bins(self.now_s, self._bin_s) - self._first_open
        if not count:
            return
        offered, received, bits = self._open[:, :, :count].transpose(0, 2, 1)
        for bin_counts, bin_bits in zip(received, bits, strict=True):
            self._window.append((bin_counts.astype(np.int32), bin_bits.copy()))
            self._tally(*self._window[-1], +1)
            if len(self._window) > self._window_bins:
                self._tally(*self._window.popleft(), -1)
        self.latest_bps = bits[-1] / self._bin_s
        if self._on_bins and self.now_s > self._start_s:
            start_s = np.round((self._first_open + np.arange(count)) * self._bin_s, 9)
            self._on_bins(Bins(start_s, offered, received, bits))
        self._open = self._open[:, :, count:]
        self._first_open += count

    def _tally(self, counts: np.ndarray, bits: np.ndarray, sign: int) -> None:
        self.volume = self.volume + sign * counts  # A new array, since observations keep the old.
        self._squares += sign * counts.astype(np.int64) ** 2
        self._bits += sign * bits

    def _report_packets(self) -> None:
        past = self._unreported.time_s < self.now_s
        if self._on_packets and self.now_s > self._start_s:
            self._on_packets(self._unreported[past])
        self._unreported = self._unreported[~past]
