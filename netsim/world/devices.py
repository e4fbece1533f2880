"""What computing and sending cost a user's device, in time and in energy."""

import numpy as np
from pydantic import Field

from netsim.radio.budget import linear
from netsim.settings import Settings
from netsim.world.population import Population

#: A forward pass is about a third of the work of a training step.
FORWARD_SHARE = 1 / 3
#: The cycles that a sample takes with the model `cnn`.
CNN_CYCLES = 0.8e6


class DeviceSettings(Settings):
    """The users' hardware, beyond its speed."""

    cycles_per_sample: float | None = Field(None, ge=0, le=1e15)
    """CPU cycles C to train on one sample once. Unset, 0.8e6 for `cnn`, scaled by operations."""
    jitter: float = Field(0.1, ge=0, le=3)
    """Sigma of the log-normal factor, of mean 1, on each task's compute time."""
    capacitance_f: float = Field(1e-28, ge=0, le=1)
    """Switched capacitance kappa: a CPU at f Hz draws kappa f^3 watts."""
    amplifier_efficiency: float = Field(0.35, ge=0.001, le=1)
    """Transmit power over the power that the amplifier draws."""
    circuit_w: float = Field(0.1, ge=0, le=1e6)
    """What the radio draws besides, while it receives or sends."""
    battery_j: float | None = Field(None, gt=0)
    """The energy that each user can spend on learning, with no recharge. Unset, it is endless."""


class Devices:
    """The array attributes hold one value a user."""

    def __init__(self, settings: DeviceSettings, users: Population) -> None:
        cycles = CNN_CYCLES if settings.cycles_per_sample is None else settings.cycles_per_sample
        self.sample_s = cycles / users.cpu_hz
        self.compute_w = settings.capacitance_f * users.cpu_hz**3
        self.receive_w = settings.circuit_w
        amplifier_w = linear(users.tx_power_dbm - 30) / settings.amplifier_efficiency
        self.send_w = amplifier_w + settings.circuit_w
        self._jitter = settings.jitter

    def draw_slowdown(self, rng: np.random.Generator) -> float:
        """The factor on one task's compute time."""
        return rng.lognormal(-(self._jitter**2) / 2, self._jitter)
