"""Warning, before round 0, of a deadline that hardly any client can meet."""

import heapq
import logging
import math

import numpy as np

from fl.rounds.schedule import RoundSettings
from fl.selection.policy import View

_log = logging.getLogger(__name__)

#: It warns when at least this share would be late, and suggests a deadline that this share meets.
_NEARLY_ALL, _ENOUGH = 0.9, 0.8
_MOST_USERS = 2000
_DEAD_BPS = 100.0
_REMEDIES = {
    "download": "a smaller model, or training.send, shortens it",
    "compute": "fewer training.epochs, fewer samples a user or a lighter model shorten it",
    "upload": "a smaller model, compression.method or more bandwidth shortens it",
}


def warn_if_late(
    view: View, settings: RoundSettings, concurrency: int, stretch: float | None = None
) -> None:
    """Lateness is judged at best: no background traffic, and one epoch with partial work.

    `stretch` is `planner`'s. It may ask one user for one epoch, in that multiple of the deadline.
    """
    users = view.ranked(view.tie_break)[:_MOST_USERS]
    if not users.size:
        return
    # `upload_s` allows for the cohort where an allocator shares the band, and else it does not.
    shared = np.array_equal(np.asarray(view.cohort_uplink_bps), view.uplink_bps)
    seats = view.upload_seats * users.size / concurrency if shared else math.inf
    compute_s = view.compute_s[users] / (view.epochs if settings.partial_work or stretch else 1)
    ready_s, alone_s = view.download_s[users] + compute_s, view.upload_s[users]
    growth = settings.deadline_max_ratio if settings.deadline_quantile else 1
    if stretch:
        rates_bps = np.array([view.cohort_uplink_bps, view.uplink_bps])
        cohort_bps, clean_bps = np.maximum(rates_bps[:, users], 1.0)
        alone_s, seats, growth = alone_s * cohort_bps / clean_bps, math.inf, stretch
    done_s = _uploaded_s(ready_s, alone_s, seats)
    late = np.mean(done_s > view.deadline_s * growth)
    if late < _NEARLY_ALL:
        return

    phases = {"download": view.download_s[users], "compute": compute_s, "upload": done_s - ready_s}
    typical_s = {phase: float(np.median(times_s)) for phase, times_s in phases.items()}
    worst = max(typical_s, key=typical_s.__getitem__)
    load = view.background_bps[users] / np.maximum(view.uplink_bps[users], 1.0)
    likely_s = _uploaded_s(ready_s, alone_s / (1 - np.minimum(load, 0.9)), seats)
    suggested_s = _rounded_up(float(np.quantile(likely_s, _ENOUGH, method="higher")))
    dead = np.mean(view.uplink_bps[users] < _DEAD_BPS)
    advice = (
        f"The {worst} is to blame: it takes the median user {typical_s[worst]:.3g} s, and "
        f"{_REMEDIES[worst]}. About {_ENOUGH:.0%} would meet round.deadline_s = {suggested_s:g}"
    )
    if dead >= 1 - _ENOUGH:
        advice = (
            f"The upload is to blame, and a longer deadline will hardly help: {dead:.0%} of the "
            f"links carry under {_DEAD_BPS:g} bit/s, as when nearly every packet is lost. See "
            "the link budget, link.qam_order and link.model"
        )
    _log.warning(
        "%.0f%% of the users are expected to miss the deadline of %g s. %s",
        *(100 * late, view.deadline_s, advice),
    )


def _uploaded_s(ready_s: np.ndarray, alone_s: np.ndarray, seats: float) -> np.ndarray:
    """When each upload ends, if at most `seats` of them can go at their full rate at once."""
    if seats >= ready_s.size:
        return ready_s + alone_s
    done_s, now_s, served_s = np.empty(ready_s.size), 0.0, 0.0
    sending: list[tuple[float, int]] = []  # By the service at which each is done.
    for user in [*np.argsort(ready_s).tolist(), None]:
        until_s = math.inf if user is None else ready_s[user]
        while sending:
            speed = min(seats / len(sending), 1)
            end_s = now_s + (sending[0][0] - served_s) / speed
            if end_s > until_s:
                served_s += (until_s - now_s) * speed
                break
            served_s, first = heapq.heappop(sending)
            done_s[first] = now_s = end_s
        if user is not None:
            now_s = until_s
            heapq.heappush(sending, (served_s + alone_s[user], user))
    return done_s


def _rounded_up(seconds: float) -> float:
    """To two figures."""
    step = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return math.ceil(seconds / step) * step
