"""The settings of the link."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from netsim.settings import Settings
from netsim.traces.settings import TraceFile


class LinkSettings(Settings):
    """How bits cross the channel."""

    model: Literal["shannon", "nr", "capacity"] = "shannon"
    """Shannon's rate with the paper's uncoded QAM errors, 5G NR, or that rate with no loss."""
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
    follow_fading: bool = True
    """Whether a packet's loss follows the fading while it is on the air, or takes one instant."""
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
        if self.trace and self.model != "shannon":
            raise ValueError(
                f'trace does not go with model = "{self.model}": the trace replaces the link'
            )
        return self
