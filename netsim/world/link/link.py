"""The seam for link models."""

from typing import Protocol, Self

import numpy as np

from netsim.world.steps import Index

#: A factor on the SNR, for another power, another share of the band or interference.
Scale = np.ndarray | float
#: One time for all users, or one for each.
Moment = np.ndarray | float
#: Some quantities, each with a value for every moment.
Sounding = tuple[np.ndarray, ...] | np.ndarray


class Link(Protocol):
    """A state is an array whose last axis runs over the moments."""

    still: bool
    """Whether a user's mean rate stays about the same."""

    def state(
        self,
        users: Index,
        times_s: np.ndarray,
        scale: Scale = 1.0,
        estimated_scale: Scale | None = None,
    ) -> np.ndarray:
        """The condition of each user's link. One that adapts believes in `estimated_scale`."""
        return self.state_of(self.sound(users, times_s), scale, estimated_scale)

    def sound(self, users: Index, times_s: np.ndarray) -> Sounding:
        """All of that which the world decides."""

    def state_of(
        self, sounding: Sounding, scale: Scale = 1.0, estimated_scale: Scale | None = None
    ) -> np.ndarray:
        """The rest, which is cheap."""

    def rate_bps(self, state: np.ndarray) -> np.ndarray:
        """The rate in that condition: 0 out of coverage and during a handover."""

    def snr_db(self, state: np.ndarray) -> np.ndarray:
        """The SNR in that condition, while the rate is above 0. A trace has none: NaN."""

    def loss(self, state: np.ndarray, bits: Index) -> np.ndarray:
        """The probability of losing a packet, if that condition held for as long as it took."""

    def packet_loss(
        self,
        users: Index,
        ends_s: np.ndarray,
        state: np.ndarray,
        bits: Index,
        share: Scale = 1.0,
        scale: Scale = 1.0,
    ) -> np.ndarray:
        """The same under the fading that packets meet, which are sent at a `share` of the rate.

        A link that fades must override this and `for_packets`.
        """
        return self.loss(state, bits)

    def for_packets(self, bits: float) -> Self:
        """This link, or a quicker one if no packet of this size outlasts its fading."""
        return self

    def goodput_bps(self, users: np.ndarray, time_s: Moment, scale: Scale = 1.0) -> np.ndarray:
        """The mean rate at which an update's packets would have arrived in the second before."""

    def peak_rate_bps(self) -> np.ndarray:
        """What each user's rate is likely never to pass."""

    @property
    def usable_snr(self) -> tuple[float, float]:
        """The linear SNR below which it hardly decodes, and that above which it gains nothing."""
