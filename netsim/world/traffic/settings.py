"""The settings of background traffic."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from netsim.estimator import whole_bins
from netsim.settings import Settings
from netsim.traces.settings import TraceFile


class TrafficSettings(Settings):
    """Background traffic, and how the HAPS measures it."""

    window_s: float = Field(60.0, gt=0, le=1e7)
    """The window T of the estimates, and the length of the warm-up before round 0."""
    bin_s: float = Field(0.25, ge=1e-4)
    """Received packets are counted in bins of this length."""
    holding_s: float = Field(2.0, ge=0.01, le=1e9)
    """Mean time for which a user's load and packet size hold."""
    size_median_bits: float = Field(8000.0, ge=8, le=1e9)
    """Median of the log-normal packet size, exp(mu)."""
    size_sigma: float = Field(0.5, ge=0, le=2)
    """Standard deviation sigma of its logarithm."""
    trace: TraceFile | None = None
    """Measured packets to replay, in place of the Cox process."""
    measured_at: Literal["sender", "receiver"] = "sender"
    """Where the trace was taken. Packets measured at the sender still cross the link."""

    @property
    def window_bins(self) -> int:
        return whole_bins(self.window_s, self.bin_s)

    @property
    def mean_inverse_size(self) -> float:
        """E[1/L], in packets a bit."""
        return math.exp(self.size_sigma**2 / 2) / self.size_median_bits

    @property
    def large_size_bits(self) -> float:
        """The size that one packet in a hundred passes. Small sizes make more packets."""
        return self.size_median_bits * math.exp(2.33 * self.size_sigma - self.size_sigma**2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window_bins < 2:
            raise ValueError(
                f"window_s = {self.window_s} must hold two bins of bin_s = {self.bin_s} or more"
            )
        if self.measured_at == "receiver" and not self.trace:
            raise ValueError('measured_at = "receiver" needs traffic.trace')
        return self
