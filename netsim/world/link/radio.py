"""The simulated links: the paper's, an ideal one and 5G NR."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from netsim.radio import nr, qam
from netsim.radio.budget import decibels, linear
from netsim.world.channel.channel import Channel
from netsim.world.link.link import Link, Moment, Scale, Sounding
from netsim.world.link.settings import LinkSettings
from netsim.world.steps import Index

#: Samples worked on at a time, which keeps them in the CPU's cache.
_BATCH = 2**14
#: The last second of a longer packet stands for all of it.
_LONGEST_S = 1.0
#: The fewest and the most moments from which a second's mean is taken.
_SOUNDINGS = (32, 200)


class RadioLink(Link):
    """What the links on a channel share. Users who are `lossless` lose no packet to it."""

    #: The coherence times between two samples of a packet, and the most samples of one.
    _stride, _most_samples = 1, 4096

    def __init__(
        self, settings: LinkSettings, channel: Channel, lossless: np.ndarray | None = None
    ) -> None:
        self._settings, self._channel, self._lossless = settings, channel, lossless
        self._follows, self.still = settings.follow_fading, channel.still
        self._coherence_s = channel.first_coherence_s

    @abstractmethod
    def _best_rate_bps(self, snr: np.ndarray) -> np.ndarray:
        """The highest rate that a link has up to this SNR."""

    @abstractmethod
    def _quality(self, snr: np.ndarray) -> np.ndarray:
        """What averages over a packet."""

    @abstractmethod
    def _loss_at(self, quality: np.ndarray, state: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """The loss at that average."""

    @property
    def is_instant(self) -> bool:
        """Whether `loss` at a packet's one instant is all that `packet_loss` gives."""
        return not self._follows and self._lossless is None

    def peak_rate_bps(self) -> np.ndarray:
        return self._best_rate_bps(self._channel.likely_peak_snr())

    def for_packets(self, bits: float) -> Self:
        flat_bits = self._best_rate_bps(linear(self._channel.mean_snr_db)) * self._coherence_s
        link = copy.copy(self)
        link._follows &= not (self.still and (bits <= flat_bits * self._stride).all())
        return link

    def packet_loss(
        self,
        users: Index,
        ends_s: np.ndarray,
        state: np.ndarray,
        bits: Index,
        share: Scale = 1.0,
        scale: Scale = 1.0,
    ) -> np.ndarray:
        if self.is_instant:
            return self.loss(state, bits)
        rate_bps = self.rate_bps(state) * share
        long = np.zeros(0, int)
        if self._follows and rate_bps.size:
            airtime_s = np.minimum(bits / np.maximum(rate_bps, 1e-30), _LONGEST_S) * (rate_bps > 0)
            samples = airtime_s / (self._stride * self._flat_s(users, ends_s))
            long = (is_long := samples > 1).nonzero()[0]
        if not long.size:
            loss = self.loss(state, bits)
        else:
            loss = np.empty(rate_bps.shape)
            quality = self._mean_quality(*_pick(long, users, ends_s, scale, airtime_s, samples))
            loss[long] = self._loss_at(quality, *_pick(long, state, bits))
            if (short := (~is_long).nonzero()[0]).size:
                loss[short] = self.loss(*_pick(short, state, bits))
        if self._lossless is not None:
            loss = np.where(self._lossless[users] & (rate_bps > 0), 0, loss)
        return loss

    def goodput_bps(self, users: np.ndarray, time_s: Moment, scale: Scale = 1.0) -> np.ndarray:
        count = _SOUNDINGS[1]
        if self.still and not self._coherence_s.min() < 0.5 / count:
            count = max(math.ceil(0.5 / self._coherence_s.min()), _SOUNDINGS[0])
        ends_s = np.reshape(time_s, (-1, 1))
        times_s = ends_s - np.minimum(ends_s, 1.0) * (np.arange(count) + 0.5) / count
        times_s = np.broadcast_to(times_s, (users.size, count))
        scale, goodput_bps = np.broadcast_to(scale, users.shape), np.empty(users.size)
        for some in _batches(np.full(users.size, count)):
            goodput_bps[some] = self._goodput_bps(users[some], times_s[some], scale[some])
        return goodput_bps

    def _goodput_bps(self, users: np.ndarray, times_s: np.ndarray, scale: np.ndarray) -> np.ndarray:
        bits, count = self._settings.packet_bits, times_s.shape[1]
        row = np.repeat(np.arange(users.size), count)
        users, times_s, scale = users[row], times_s.ravel(), scale[row]
        state = self.state(users, times_s, scale)
        rate_bps = self.rate_bps(state).reshape(-1, count)
        # Long packets would overlap, so only about as many are tried as fit, and at least four.
        chance = np.minimum(rate_bps / (bits * count), 1)
        chance = np.minimum(chance * np.maximum(4 / (chance.sum(1, keepdims=True) + 1e-30), 1), 1)
        so_far = np.rint(chance.cumsum(axis=1))
        is_tried = so_far > 0
        is_tried[:, 1:] = so_far[:, 1:] > so_far[:, :-1]
        tried = np.flatnonzero(is_tried)
        weight = rate_bps.ravel()[tried] / chance.ravel()[tried]
        row = row[tried]
        loss = self.packet_loss(
            users[tried], times_s[tried], state.take(tried, axis=-1), bits, scale=scale[tried]
        )
        kept, sent = (np.bincount(row, w, len(rate_bps)) for w in (weight * (1 - loss), weight))
        return rate_bps.mean(axis=1) * kept / np.maximum(sent, 1e-300)

    def _flat_s(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        return self._coherence_s[users] if self.still else self._channel.coherence_s(users, times_s)

    def _mean_quality(self, *packets: np.ndarray) -> np.ndarray:
        """The mean over each packet's time on the air."""
        users, ends_s, scale, airtime_s, samples = packets
        counts = np.minimum(np.ceil(samples), self._most_samples).astype(int)
        gap_s, total = airtime_s / counts, np.empty(counts.size)
        for some in _batches(counts):
            count = counts[some]
            ends = count.cumsum()
            first, packet = ends - count, np.arange(some.start, some.stop).repeat(count)
            back = np.arange(0.5, ends[-1]) - first.repeat(count)
            user, end_s, each_s, factor = _pick(packet, users, ends_s, gap_s, scale)
            snr = self._channel.snr(user, np.maximum(end_s - back * each_s, 0))
            total[some] = np.add.reduceat(self._quality(snr * factor), first)
        return total / counts


def _pick(packets: np.ndarray, *columns: Any) -> list[Any]:
    """Those packets' part of each column. One value for all packets stays one."""
    return [c.take(packets, axis=-1) if getattr(c, "ndim", 0) else c for c in columns]


def _batches(counts: np.ndarray) -> Iterable[slice]:
    """Runs of entries whose counts add up to about a batch."""
    ends = counts.cumsum()
    if counts.size and ends[-1] <= _BATCH:
        return [slice(0, counts.size)]
    starts = np.flatnonzero(np.diff((ends - counts) // _BATCH, prepend=-1))
    return map(slice, starts, [*starts[1:], counts.size])


class ShannonLink(RadioLink):
    """The paper's link, R = b log2(1 + SNR) with the exact QAM error rate. Its state is the SNR."""

    def sound(self, users: Index, times_s: np.ndarray) -> Sounding:
        return self._channel.snr(users, times_s), self._channel.connected(users, times_s)

    def state_of(
        self, sounding: Sounding, scale: Scale = 1.0, estimated_scale: Scale | None = None
    ) -> np.ndarray:
        snr, connected = sounding
        return snr * scale * connected

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        return self._settings.bandwidth_hz * np.log2(1 + state)

    def snr_db(self, state: np.ndarray) -> np.ndarray:
        return decibels(np.maximum(state, 1e-300))

    def loss(self, state: np.ndarray, bits: Index) -> np.ndarray:
        return qam.packet_loss(qam.bit_error_rate(state, self._settings.qam_order), bits)

    @cached_property
    def usable_snr(self) -> tuple[float, float]:
        def excess(snr: float) -> float:
            return float(self.loss(np.array(snr), self._settings.packet_bits)) - 0.1

        return scipy.optimize.brentq(excess, 0, 1e6), math.inf

    def _best_rate_bps(self, snr: np.ndarray) -> np.ndarray:
        return self.rate_bps(snr)

    def _quality(self, snr: np.ndarray) -> np.ndarray:
        """Every bit must survive, so the logarithms of their chances add up."""
        return np.log1p(-qam.bit_error_rate(snr, self._settings.qam_order))

    def _loss_at(self, quality: np.ndarray, state: np.ndarray, bits: np.ndarray) -> np.ndarray:
        return -np.expm1(bits * quality)


class CapacityLink(ShannonLink):
    """Shannon's rate with an ideal code, which loses nothing while the user is connected."""

    usable_snr = (0.0, math.inf)

    def __init__(
        self, settings: LinkSettings, channel: Channel, lossless: np.ndarray | None = None
    ) -> None:
        super().__init__(settings, channel)
        self._follows = False

    def loss(self, state: np.ndarray, bits: Index) -> np.ndarray:
        return (state == 0) * 1.0


class NrLink(RadioLink):
    """5G NR with a packet as one transport block. Its state is the SNR in dB and the MCS, or -1."""

    # A code averages over the fading, so no short fade decides.
    _stride, _most_samples = 4, 64
    _EFFICIENCY = np.append(nr.EFFICIENCY, 0)

    def sound(self, users: Index, times_s: np.ndarray) -> Sounding:
        if (shape := np.broadcast(users, times_s).shape) != np.shape(times_s):
            times_s = np.broadcast_to(times_s, shape)
        measured_s = np.maximum(times_s - self._settings.estimate_delay_s, 0)
        measured, snr = self._channel.snr(users, np.array([measured_s, times_s]))
        return snr, measured, self._channel.connected(users, times_s)

    def state_of(
        self, sounding: Sounding, scale: Scale = 1.0, estimated_scale: Scale | None = None
    ) -> np.ndarray:
        snr, measured, connected = sounding
        believed = scale if estimated_scale is None else estimated_scale
        mcs = np.where(connected, self._mcs(measured * believed), -1)
        return np.array([decibels(snr * scale), mcs])

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        return self._settings.bandwidth_hz * self._EFFICIENCY[state[1].astype(int)]

    def snr_db(self, state: np.ndarray) -> np.ndarray:
        return state[0]

    def loss(self, state: np.ndarray, bits: Index) -> np.ndarray:
        return np.where(state[1] < 0, 1.0, self._errors(state[0], state))

    @cached_property
    def usable_snr(self) -> tuple[float, float]:
        least, best = linear(nr.THRESHOLD_DB[[0, -1]] + self._settings.margin_db)
        return least, best

    def _best_rate_bps(self, snr: np.ndarray) -> np.ndarray:
        best = np.maximum.accumulate(nr.EFFICIENCY)  # MCS 17 carries a little less than MCS 16.
        return self._settings.bandwidth_hz * best[self._mcs(snr)]

    def _quality(self, snr: np.ndarray) -> np.ndarray:
        """A block is decoded by the mean of its mutual information."""
        return np.log1p(snr)

    def _loss_at(self, quality: np.ndarray, state: np.ndarray, bits: np.ndarray) -> np.ndarray:
        return self._errors(decibels(np.expm1(quality)), state)

    def _errors(self, snr_db: np.ndarray, state: np.ndarray) -> np.ndarray:
        return nr.block_error_rate(snr_db, state[1].astype(int), self._settings.waterfall_db)

    def _mcs(self, estimate: np.ndarray) -> np.ndarray:
        return nr.choose_mcs(decibels(estimate) - self._settings.margin_db)


LINKS: dict[str, Callable[..., Link]] = {
    "shannon": ShannonLink,
    "capacity": CapacityLink,
    "nr": NrLink,
}
