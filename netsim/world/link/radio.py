"""What the simulated links share: a packet's loss under the fading of its airtime."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from netsim.radio.budget import linear
from netsim.world.channel.channel import Channel
from netsim.world.link.link import Link, Moment, Scale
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
