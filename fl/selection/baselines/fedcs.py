"""FedCS (Nishio and Yonetani, ICC 2019), adapted to parallel uploads."""

import math

import numpy as np
from pydantic import Field

from fl.selection.policy import Policy, View
from netsim.settings import Settings


class FedCsSettings(Settings):
    """How widely FedCS looks."""

    candidate_ratio: float = Field(1.0, gt=0, le=1e6)
    """Random candidates, as a multiple of the cohort size M. All that fit the deadline train."""


class FedCs(Policy):
    """Nishio and Yonetani's greedy rule, adapted to parallel uploads.

    Of `candidate_ratio` x M random candidates, it keeps adding the one that lengthens the expected
    round least, until the next would miss the deadline. So the cohort size is a result, and exceeds
    M only with a ratio above 1. Rates allow for mean background traffic, but there is no margin, so
    some clients are late.

    In the original, one client uploads at a time. Here `view.upload_seats` do, so an upload holds
    up the queue for only that fraction of its length, and the round lasts until both the queue and
    the slowest client are done. One concurrent upload gives the original back. With no shared band
    the round is the longest download plus the longest compute and upload.

    Beams, interference and power control leave no one queue of clean links. There an upload's time
    grows in a line, from that of a lone sender to the one that is expected in a cohort of M.
    Interference can grow faster than that line, so under reuse 1 many clients may be late.
    """

    def __init__(self, settings: FedCsSettings) -> None:
        self.settings = settings

    def select(self, view: View) -> list[int]:
        count = max(round(self.settings.candidate_ratio * view.count), 1)
        left = view.ranked(view.tie_break)[:count]
        alone_s, each_other_s, seats = _uploads(view)
        selected: list[int] = []
        broadcast_s = queue_s = 0.0
        while left.size:
            done_s = view.compute_s + alone_s + each_other_s * len(selected)
            queue_with = np.maximum(queue_s, view.compute_s[left]) + alone_s[left] / seats
            busy_with = np.maximum(queue_with, done_s[left]).clip(done_s[selected].max(initial=0))
            broadcast_with = np.maximum(broadcast_s, view.download_s[left])
            best = np.argmin(broadcast_with + busy_with)
            if broadcast_with[best] + busy_with[best] >= view.deadline_s:
                break  # Every other candidate would take longer still.
            broadcast_s, queue_s = broadcast_with[best], queue_with[best]
            selected.append(int(left[best]))
            left = np.delete(left, best)
        return selected


def _uploads(view: View) -> tuple[np.ndarray, np.ndarray | float, float]:
    """Each upload's time alone, what each other client adds to it, and the seats of the queue.

    Times are at the rate that background traffic leaves, which is what FedCS asks for.
    """
    clean_bps = np.maximum(view.uplink_bps, 1e-6)
    free = np.maximum(1 - view.background_bps / clean_bps, 1e-6)
    cohort_bps = view.uplink_bps if view.cohort_uplink_bps is None else view.cohort_uplink_bps
    clean_s = view.upload_s * (np.maximum(cohort_bps, 1e-6) / clean_bps) / free
    if view.beam is None or view.sinr_db is None or np.array_equal(cohort_bps, view.uplink_bps):
        return clean_s, 0.0, view.upload_seats
    if view.beam.max() < 1 and np.allclose(view.sinr_db, view.snr_db):
        return clean_s, 0.0, view.upload_seats  # The queue is the cohort's competition.
    clean, disturbed = (np.log1p(10 ** (db / 10)) for db in (view.snr_db, view.sinr_db))
    slowdown = clean / np.maximum(disturbed, 1e-12)
    crowded_s = view.upload_s / free
    alone_s = np.minimum(clean_s * slowdown, crowded_s)
    return alone_s, (crowded_s - alone_s) / max(view.count - 1, 1), math.inf
