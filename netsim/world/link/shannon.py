"""Links at Shannon's rate: the paper's, with uncoded QAM errors, and an ideal one."""

import math
from functools import cached_property

import numpy as np
import scipy

from netsim.radio import qam
from netsim.radio.budget import decibels
from netsim.world.channel.channel import Channel
from netsim.world.link.link import Scale, Sounding
from netsim.world.link.radio import RadioLink
from netsim.world.link.settings import LinkSettings
from netsim.world.steps import Index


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
