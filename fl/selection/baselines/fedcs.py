"""FedCS (Nishio and Yonetani, ICC 2019), adapted to parallel uploads."""

import numpy as np
from pydantic import Field

from fl.selection.policy import Policy, View
from netsim.settings import Settings


class FedCsSettings(Settings):
    """How widely FedCS looks."""

    candidate_ratio: float = Field(1.0, gt=0, le=1e6)
    """Random candidates for each of the M places. All that fit the deadline are selected."""


class FedCs(Policy):
    """Adds the candidate that lengthens the round least, for as long as it fits the deadline.

    In the original, one client uploads at a time. Here `view.upload_seats` do, so an upload holds
    up the queue for only that fraction of its length, and the round lasts until both the queue and
    the slowest client are done. One seat gives the original back.
    """

    def __init__(self, settings: FedCsSettings) -> None:
        self.settings = settings

    def select(self, view: View) -> list[int]:
        count = max(round(self.settings.candidate_ratio * view.count), 1)
        left = view.ranked(view.tie_break)[:count]
        uploads_s = _beside_background_s(view)
        selected: list[int] = []
        broadcast_s = queue_s = busy_s = 0.0
        while left.size:
            compute_s, upload_s = view.compute_s[left], uploads_s[left]
            queue_with = np.maximum(queue_s, compute_s) + upload_s / view.upload_seats
            busy_with = np.maximum(queue_with, compute_s + upload_s).clip(min=busy_s)
            broadcast_with = np.maximum(broadcast_s, view.download_s[left])
            best = np.argmin(broadcast_with + busy_with)
            if broadcast_with[best] + busy_with[best] >= view.deadline_s:
                break  # Every other candidate would take longer still.
            broadcast_s, queue_s, busy_s = broadcast_with[best], queue_with[best], busy_with[best]
            selected.append(int(left[best]))
            left = np.delete(left, best)
        return selected


def _beside_background_s(view: View) -> np.ndarray:
    """Upload times at the rate that background traffic leaves, which is what FedCS asks for."""
    taken = view.background_bps / np.maximum(view.uplink_bps, 1e-6)
    # It queues the uploads itself, so the cohort's competition must not count twice.
    cohort_bps = view.uplink_bps if view.cohort_uplink_bps is None else view.cohort_uplink_bps
    share = np.maximum(cohort_bps, 1e-6) / np.maximum(view.uplink_bps, 1e-6)
    return view.upload_s * share / np.maximum(1 - taken, 1e-6)
