"""The 5G NR link, which adapts its MCS to a delayed estimate of the SNR."""

from functools import cached_property

import numpy as np

from netsim.radio import nr
from netsim.radio.budget import decibels, linear
from netsim.world.link.link import Scale, Sounding
from netsim.world.link.radio import RadioLink
from netsim.world.steps import Index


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
