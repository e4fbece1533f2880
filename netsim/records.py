"""The plain records that pass between the network and whoever uses it."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

import numpy as np


class Outcome(StrEnum):
    """How a client's task ended: `DELIVERED`, or the cause of the dropout."""

    DELIVERED = "delivered"
    DEADLINE_DOWNLOAD = "deadline_download"
    DEADLINE_COMPUTE = "deadline_compute"
    DEADLINE_UPLOAD = "deadline_upload"
    RETRY_LIMIT = "retry_limit"
    ALL_LOST = "all_lost"
    """A best-effort upload of which no packet arrived."""
    DOWNLOAD_LOST = "download_lost"
    """Still lacked part of the model after a broadcast's last repair round."""
    UNAVAILABLE = "unavailable"
    OUT_OF_COVERAGE = "out_of_coverage"
    BATTERY = "battery"
    SURPLUS = "surplus"
    """Called off, because enough others had arrived."""
    NON_FINITE = "non_finite"
    """Arrived, and held a NaN or an infinity."""
    RUN_ENDED = "run_ended"
    """Still at work when an asynchronous run ended. This one is no dropout."""


@dataclass(frozen=True, kw_only=True)
class Task:
    """What the HAPS asks of a client: download, compute and upload, before a deadline."""

    round: int
    deadline_s: float
    """Counted from the moment of asking."""
    download_bits: int
    upload_bits: int
    epochs: int
    kind: Literal["update", "probe", "evaluation"] = "update"
    """A probe or an evaluation computes forward passes only."""
    upload_margin: float | None = None
    """If set, the client drops epochs to leave this multiple of its expected upload time."""


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """How one client's task went. A phase's time is what was spent in it, or NaN if not begun.

    A field is None in a network that lacks its mechanism.
    """

    round: int
    user: int
    outcome: Outcome
    start_s: float
    end_s: float
    deadline_s: float
    download_s: float
    compute_s: float
    upload_s: float
    epochs: int
    """Epochs finished."""
    packets_sent: int
    packets_received: int
    packets_lost: int
    bits_sent: int
    compute_j: float
    radio_j: float
    rain_db: float
    """The larger of the losses to rain at the task's start and at its end."""
    erased: tuple[tuple[float, float], ...] = ()
    """The slices of a best-effort upload that were lost, as (from, to) shares of its length."""
    platform: int | None = None
    """The platform that served the user when the task began; -1 if none did."""
    end_platform: int | None = None
    """The one that served it at the end, and so received the update."""
    beam: int | None = None
    """The beam that served it when the task began."""
    sinr_db: float | None = None
    """The mean over the upload's time on the air; NaN if it had none."""
    bandwidth_hz: float | None = None
    """The mean of its share of the band over that time."""

    @property
    def delivered(self) -> bool:
        return self.outcome is Outcome.DELIVERED

    @property
    def latency_s(self) -> float:
        """From being asked to arriving; NaN for an update that never arrived."""
        arrived = self.outcome in (Outcome.DELIVERED, Outcome.NON_FINITE)
        return self.end_s - self.start_s if arrived else np.nan


@dataclass(frozen=True, kw_only=True)
class Observation:
    """All that the HAPS knows of the network at one moment. Arrays hold one value a user.

    A field is None in a network that lacks its mechanism.
    """

    time_s: float
    eligible: np.ndarray
    """Online, covered, with charge left, and not at work on another task."""
    volume: np.ndarray
    """Background packets received in the last `traffic.window_s`."""
    burstiness: np.ndarray
    """(variance - mean) / mean² of their counts in bins, at least 0. NaN for a silent user."""
    snr_db: np.ndarray
    """At this moment, with the fading."""
    channel_quality: np.ndarray
    """What channels are ranked by: `snr_db`, or `uplink_bps` where a trace replaces the link."""
    uplink_bps: np.ndarray
    """The link's rate less its packet loss, averaged over the last second, with no competition."""
    downlink_bps: np.ndarray
    upload_seats: float
    """How many clients can upload at once at their full rate; infinite unless they share a band."""
    background_bps: np.ndarray
    """Background traffic received, averaged over the window."""
    latest_background_bps: np.ndarray
    """The same in the last whole bin."""
    cpu_hz: np.ndarray
    sample_s: np.ndarray
    """The expected time to train on one sample once."""
    platform: np.ndarray | None = None
    """The platform that serves and measures the user; -1 if none does."""
    beam: np.ndarray | None = None
    sinr_db: np.ndarray | None = None
    """`snr_db` under power control and the interference of this moment."""
    cohort_uplink_bps: np.ndarray | None = None
    """The rate to expect in place of `uplink_bps` when the round's cohort competes for the air."""


@dataclass(frozen=True)
class Packets:
    """A batch of packets, in no particular order."""

    time_s: np.ndarray
    user: np.ndarray
    size_bits: np.ndarray
    lost: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Packets":
        return Packets(*(column[which] for column in vars(self).values()))

    @staticmethod
    def joined(batches: "list[Packets]") -> "Packets":
        """All the batches as one."""
        none = Packets(np.empty(0), np.empty(0, int), np.empty(0, int), np.empty(0, bool))
        columns = zip(*(vars(batch).values() for batch in (none, *batches)), strict=True)
        return Packets(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Bins:
    """Counts of background traffic in consecutive bins; each array is (bins, users)."""

    start_s: np.ndarray
    packets_offered: np.ndarray
    packets_received: np.ndarray
    bits_received: np.ndarray
