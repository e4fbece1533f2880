"""How long a user's task will take, given its epochs and the others who send."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fl.selection.policy import View

#: Background traffic is never expected to take more of a link than this.
_FULLEST = 0.95
#: A link that carries nothing is taken to carry this, which keeps expected times finite.
_LEAST_BPS = 1e-6


@dataclass(frozen=True)
class Timing:
    """Expected times. Each array has one value for each of the eligible users."""

    download_s: np.ndarray
    epoch_s: np.ndarray
    own_band_s: np.ndarray
    """The upload in a clean band of `link.bandwidth_hz`, beside the user's background traffic."""
    each_sender_s: np.ndarray
    """A scheduler's forecast, which knows of interference, for each client of its cohort; or 0."""
    snr: np.ndarray | None
    """In that band, if an allocator spreads the user's power over whatever share it gets."""
    seats: float
    """How many such bands there are."""

    @classmethod
    def of(cls, view: View) -> Self:
        users = view.users
        clean_bps = np.maximum(view.uplink_bps[users], _LEAST_BPS)
        forecast = view.uplink_bps if view.cohort_uplink_bps is None else view.cohort_uplink_bps
        is_scheduled = not np.array_equal(forecast, view.uplink_bps)
        busy_bps = (view.background_bps[users] + view.latest_background_bps[users]) / 2
        upload_s = view.upload_s[users] / (1 - np.minimum(busy_bps / clean_bps, _FULLEST))
        sinr_db = view.snr_db if view.sinr_db is None else view.sinr_db
        return cls(
            download_s=view.download_s[users],
            epoch_s=view.compute_s[users] / view.epochs,
            own_band_s=upload_s * np.maximum(forecast[users], _LEAST_BPS) / clean_bps,
            each_sender_s=is_scheduled * upload_s / view.count,
            snr=10 ** (sinr_db[users].clip(-100, 100) / 10) if is_scheduled else None,
            seats=view.upload_seats,
        )

    def upload_s(self, senders: int) -> np.ndarray:
        """If so many send at once, with even shares, as they do when all train to the end."""
        bands = self.seats / senders
        if self.snr is None or self.seats == np.inf:
            speed = min(bands, 1.0)
        else:
            speed = bands * np.log1p(self.snr / bands) / np.log1p(self.snr)
        return np.maximum(self.own_band_s / speed, senders * self.each_sender_s)

    def latency_s(self, epochs: np.ndarray | int, senders: int) -> np.ndarray:
        return self.download_s + epochs * self.epoch_s + self.upload_s(senders)

    def epochs_within(self, round_s: np.ndarray | float, senders: int) -> np.ndarray:
        """The whole epochs that leave time for both transfers; under 1 if none does."""
        spare_s = round_s * (1 + 1e-9) - self.latency_s(0, senders)
        return np.floor(spare_s / np.maximum(self.epoch_s, 1e-12))
