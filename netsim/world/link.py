"""What a channel carries: a rate and a chance of loss for each user at each moment."""

import math
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from netsim.radio import nr, qam
from netsim.radio.budget import decibels
from netsim.randomness import stream
from netsim.settings import Settings
from netsim.traces.notes import reported
from netsim.traces.records import LinkTrace
from netsim.traces.settings import TraceFile
from netsim.world.channel import Channel


class LinkSettings(Settings):
    """How bits cross the channel."""

    model: Literal["shannon", "nr"] = "shannon"
    """`shannon` is the paper's Shannon rate with uncoded QAM errors; `nr` is 5G NR's MCS table."""
    bandwidth_hz: float = Field(250e3, ge=1, le=1e10)
    """A user's uplink band, b."""
    shared_bandwidth_hz: float | None = Field(None, ge=1)
    """One band that the clients uploading at each moment divide, up to `bandwidth_hz` each."""
    downlink_bandwidth_hz: float = Field(1e6, ge=1)
    """The band of the model's broadcast."""
    downlink_power_dbm: float = Field(23.0, ge=-60, le=80)
    """The HAPS's transmit power in each 250 kHz of that band."""
    qam_order: Literal[4, 16, 64, 256, 1024] = 16
    """Constellation size of `shannon`."""
    estimate_delay_s: float = Field(0.01, ge=0, le=2)
    """Age of the SNR estimate from which `nr` picks its MCS."""
    margin_db: float = Field(1.0, ge=-20, le=40)
    """What `nr` takes off that estimate."""
    waterfall_db: float = Field(0.5, gt=0, le=20)
    """Standard deviation of the Gaussian curve along which `nr`'s block errors fall with SNR."""
    packet_bits: int = Field(12_000, ge=8, le=10**9)
    """Size of an update's packets."""
    delivery: Literal["reliable", "best_effort"] = "reliable"
    """`best_effort` sends each packet once; a lost one erases its slice of the update."""
    max_retries: int = Field(15, ge=0, le=100_000)
    """How often `reliable` sends a lost packet again before the client gives up."""
    slot_s: float = Field(0.005, ge=1e-4, le=0.02)
    """An upload sees the rate, the load and the SNR as constant within a slot."""
    trace: TraceFile | None = None
    """A measured throughput, in place of the simulated uplink rate and loss."""

    @property
    def seats(self) -> float:
        """How many clients can upload at once at their full rate."""
        return (self.shared_bandwidth_hz or math.inf) / self.bandwidth_hz

    @model_validator(mode="after")
    def _check_trace(self) -> Self:
        if self.trace and self.model == "nr":
            raise ValueError('trace does not go with model = "nr": the trace replaces the link')
        return self


class Link(Protocol):
    """The seam for link models. A state is an array whose last axis runs over the moments."""

    def state(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """The condition of each user's link at the matching time."""

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        """The rate in that condition."""

    def loss(self, state: np.ndarray, bits: np.ndarray | int) -> np.ndarray:
        """The probability of losing a packet in that condition."""

    def peak_rate_bps(self) -> np.ndarray:
        """A bound that each user's rate never passes."""


class ShannonLink:
    """The paper's link, R = b log2(1 + SNR) with the exact QAM error rate. Its state is the SNR."""

    def __init__(self, settings: LinkSettings, channel: Channel) -> None:
        self._settings, self._channel = settings, channel

    def state(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        return self._channel.snr(users, times_s)

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        return self._settings.bandwidth_hz * np.log2(1 + state)

    def loss(self, state: np.ndarray, bits: np.ndarray | int) -> np.ndarray:
        return qam.packet_loss(qam.bit_error_rate(state, self._settings.qam_order), bits)

    def peak_rate_bps(self) -> np.ndarray:
        return self.rate_bps(self._channel.peak_snr())


class NrLink:
    """5G NR with a packet as one transport block. Its state is the SNR in dB and the MCS."""

    def __init__(self, settings: LinkSettings, channel: Channel) -> None:
        self._settings, self._channel = settings, channel

    def state(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        measured_s = np.maximum(times_s - self._settings.estimate_delay_s, 0)
        mcs = self._mcs(self._channel.snr(users, measured_s))
        return np.stack([decibels(self._channel.snr(users, times_s)), mcs])

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        return self._settings.bandwidth_hz * nr.EFFICIENCY[state[1].astype(int)]

    def loss(self, state: np.ndarray, bits: np.ndarray | int) -> np.ndarray:
        return nr.block_error_rate(state[0], state[1].astype(int), self._settings.waterfall_db)

    def peak_rate_bps(self) -> np.ndarray:
        best = np.maximum.accumulate(nr.EFFICIENCY)  # MCS 17 carries a little less than MCS 16.
        return self._settings.bandwidth_hz * best[self._mcs(self._channel.peak_snr())]

    def _mcs(self, estimate: np.ndarray) -> np.ndarray:
        return nr.choose_mcs(decibels(estimate) - self._settings.margin_db)


class TracedLink:
    """A measured throughput, looped. Its state is the mean rate in the slot around the moment.

    User 0 starts at the trace's beginning and every other user at a random point of it. A
    throughput is what got through, so nothing more is lost.
    """

    def __init__(self, trace: LinkTrace, users: int, slot_s: float, seed: int) -> None:
        self._edges_s, self._slot_s = trace.edges_s, slot_s
        self._bits = np.append(0, np.cumsum(trace.rate_bps * np.diff(trace.edges_s)))
        self._offset_s = stream(seed, "link trace").random(users) * trace.edges_s[-1]
        self._offset_s[0] = 0

    def state(self, users: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        return self._mean_bps(times_s + self._offset_s[users] - self._slot_s / 2)

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        return state

    def loss(self, state: np.ndarray, bits: np.ndarray | int) -> np.ndarray:
        return np.zeros(state.shape)

    def peak_rate_bps(self) -> np.ndarray:
        # The best slot either starts or ends where the rate changes.
        peak = self._mean_bps(np.append(self._edges_s, self._edges_s - self._slot_s)).max()
        return np.full(self._offset_s.size, peak)

    def _mean_bps(self, starts_s: np.ndarray) -> np.ndarray:
        carried = self._bits_by(starts_s + self._slot_s) - self._bits_by(starts_s)
        return np.maximum(carried, 0) / self._slot_s

    def _bits_by(self, times_s: np.ndarray) -> np.ndarray:
        loops, within_s = np.divmod(times_s, self._edges_s[-1])
        return loops * self._bits[-1] + np.interp(within_s, self._edges_s, self._bits)


def make_link(settings: LinkSettings, channel: Channel, seed: int) -> Link:
    """The link that the settings ask for."""
    if settings.trace:
        from netsim.traces.kinds.links import read_link

        trace = reported(settings.trace, read_link)
        return TracedLink(trace, channel.delay_s.size, settings.slot_s, seed)
    return NrLink(settings, channel) if settings.model == "nr" else ShannonLink(settings, channel)
