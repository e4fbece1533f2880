"""The settings of what users compete for. `netsim.access` holds the mechanisms."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.parts import Named, Options
from netsim.settings import Settings
from netsim.world.cells import BeamSettings
from netsim.world.link import LinkSettings


class AccessSettings(BeamSettings):
    """Beams, and how the uplink band is divided among them and among their users."""

    interference: bool = False
    """Uploads and background traffic in other beams of the same band disturb an upload."""
    platform_bands: Literal["shared", "separate"] = "shared"
    """Whether several platforms use one band, and so interfere, or each has its own."""
    allocator: Annotated[str | None, Named("equal", "proportional_fair", "min_latency")] = None
    """`equal`, `proportional_fair`, `min_latency` or your own. Unset, it is processor sharing."""
    options: Options = Field(default_factory=dict)
    """Arguments for your own allocator."""
    target_power_dbm: float | None = Field(None, ge=-202, le=24)
    """P0 of fractional power control, for a block of 180 kHz. Unset, users send at full power."""
    compensation: float = Field(1.0, ge=0, le=1)
    """The part alpha of its path loss that power control makes up for."""
    interval_s: float = Field(0.02, ge=1e-4, le=1)
    """The time between two allocations of the band."""

    @model_validator(mode="after")
    def _check_reuse(self) -> Self:
        if self.reuse > self.beams:
            raise ValueError("reuse = 3 needs 7 beams or more: one beam has no neighbours")
        return self

    def check_link(self, link: LinkSettings) -> None:
        """Refuse the links that these mechanisms make no sense on."""
        needs_band = {
            "access.interference": self.interference,
            "access.allocator": self.allocator is not None,
            "access.reuse = 3": self.reuse > 1,
        }
        needs_snr = needs_band | {"access.target_power_dbm": self.target_power_dbm is not None}
        for key in (key for key, is_set in needs_snr.items() if is_set):
            if link.trace:
                raise ValueError(f"{key} does not go with link.trace: the trace fixes the rate")
            if key in needs_band and not link.shared_bandwidth_hz:
                raise ValueError(f"{key} needs link.shared_bandwidth_hz, the platform's whole band")
        if self.interference and link.model == "shannon":
            raise ValueError(
                'access.interference does not go with link.model = "shannon", whose uncoded QAM '
                'loses every packet at the SINR of a loaded network; use "nr" or "capacity"'
            )


class DownlinkSettings(Settings):
    """How the model reaches the clients."""

    model: Literal["unicast", "broadcast"] = "unicast"
    """`unicast` reaches each client without loss at its own rate; `broadcast` is sent once."""
    percentile: float = Field(5.0, ge=0, le=100)
    """The broadcast's rate suits the user at this percentile of SNR; 0 is the weakest."""
    margin_db: float = Field(3.0, ge=0, le=60)
    """What is taken off that user's mean SNR, to allow for fading."""
    max_repairs: int = Field(4, ge=0, le=10_000)
    """Repair rounds, after which a client that still lacks a packet ends as `download_lost`."""
    repair: Literal["repeat", "coded"] = "repeat"
    """`repeat` sends again each packet that anyone lacks; `coded` is an ideal erasure code."""
