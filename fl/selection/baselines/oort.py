"""Oort (Lai et al., OSDI 2021), as its authors' code has it."""

import math

import numpy as np
from pydantic import Field

from fl.selection.policy import Choice, Feedback, Policy, View
from netsim.settings import Settings


class OortSettings(Settings):
    """The defaults are those of the Oort repository."""

    exploration: float = Field(0.9, ge=0, le=1)
    """Share of the cohort kept for unexplored users, before any decay."""
    exploration_decay: float = Field(0.95, ge=0, le=1)
    """Factor on that share in each round."""
    exploration_min: float = Field(0.2, ge=0, le=1)
    """Its floor, while any user is unexplored."""
    penalty: float = Field(2.0, ge=0, le=100)
    """Exponent alpha of the penalty on users slower than the preferred duration."""
    duration_percentile: float = Field(10.0, gt=0, le=100)
    """Percentile of the users' durations that is preferred at first."""
    pacer_rounds: int = Field(20, ge=1)
    """Rounds W over which the pacer compares utility."""
    pacer_step: float = Field(5.0, gt=0, le=100)
    """Points by which it moves the percentile."""
    clip_quantile: float = Field(0.98, gt=0, le=1)
    """Utilities above this quantile are clipped."""
    cut_off: float = Field(0.7, ge=0, le=1)
    """Users are drawn from those that score this share of the best one left out, or more."""
    sample_window: int = Field(5, ge=1)
    """Unexplored users are drawn from this many times as many as are wanted."""


class Oort(Policy):
    """Oort (Lai et al., OSDI 2021), as `oort/oort.py` in SymbioticLab/Oort has it.

    A user's utility is its samples times its RMS loss. That is clipped and normalised, gains a
    bonus if the user was last selected long ago, and is penalised if the user is slower than a
    percentile of all users. Clients are drawn in proportion to the result, and a decaying share of
    the cohort goes to untried users.

    - The loss is that of the received model on all the client's data, not a running mean.
    - An untried user's duration is its expected latency. A dropout gets the round's mean utility,
      and the larger of its expected latency and the time it spent.
    - As in the source, exploration ends one round after every user has been tried. In that round
      its share is drawn uniformly.
    - There is no blacklist, and no over-commitment without `round.over_selection`.
    - The pacer first acts in round 2 x `pacer_rounds`, which is past the end of `haps_200`.
    """

    needs_losses = True

    def __init__(self, settings: OortSettings, users: int) -> None:
        self.settings = settings
        self.exploration, self.percentile = settings.exploration, settings.duration_percentile
        self.utility = np.zeros(users)
        self.last_round = np.zeros(users, int)
        """Counted from 1; 0 for an unexplored user."""
        self.duration_s = np.full(users, np.nan)
        self.exploited: list[int] = []
        self.gains: list[float] = []
        """For each round, the mean utility of the exploited clients that arrived."""

    def select(self, view: View) -> Choice:
        settings = self.settings
        self._pace(view.round + 1)
        known = np.flatnonzero(view.eligible & (self.last_round > 0))
        unknown = view.ranked(np.where(self.last_round == 0, 0.0, np.nan))
        all_tried = self.last_round[view.served].all()
        floor = 0.0 if all_tried and not self.exploration else settings.exploration_min
        exploration = max(self.exploration * settings.exploration_decay, floor)
        # The source ends exploration after it has drawn, so the last share is filled uniformly.
        self.exploration = 0.0 if all_tried else exploration

        scores = view.samples.astype(float)
        scores[known] = self._merit(known, view)
        scores *= self._speed_factor(view)

        places = min(math.floor(view.count * (1 - exploration) + 1e-9), known.size)
        exploited = _draw(self._pool(known, scores, places), scores, places, view.rng)
        places = view.count - exploited.size
        window = unknown[np.argsort(-scores[unknown], kind="stable")]
        explored = _draw(window[: settings.sample_window * places], scores, places, view.rng)
        chosen = np.append(exploited, explored)
        others = view.rng.permutation(np.setdiff1d(view.users, chosen))
        self.exploited = exploited.tolist()
        # Shuffled, so that an asynchronous round, which may use only the first few, explores too.
        return Choice(view.rng.permutation(np.append(chosen, others)[: view.count]), scores)

    def learn(self, feedback: Feedback) -> None:
        view, reports = feedback.view, feedback.reports
        arrived = {r.user: view.samples[r.user] * r.rms_loss for r in reports if r.delivered}
        typical = float(np.mean(list(arrived.values()))) if arrived else 0.0
        for report in reports:
            self.utility[report.user] = arrived.get(report.user, typical)
            self.last_round[report.user] = view.round + 1
            # Oort is told a straggler's full duration. Here it was cut off, so that is estimated.
            expected_s = 0.0 if report.delivered else view.latency_s[report.user]
            self.duration_s[report.user] = max(report.duration_s, expected_s)
        gains = [arrived[user] for user in self.exploited if user in arrived]
        self.gains.append(float(np.mean(gains)) if gains else 0.0)

    def _merit(self, known: np.ndarray, view: View) -> np.ndarray:
        """The normalised utility, with the bonus for not having been selected lately."""
        bonus = np.sqrt(0.1 * math.log(view.round + 1) / self.last_round[known])
        utility = np.where(self.last_round > 0, self.utility, view.samples)
        positive = utility[view.eligible & (utility > 0)]  # The unexplored set the scale too.
        if not positive.size:
            return bonus
        floor, clip = 0.999 * positive.min(), _quantile(positive, self.settings.clip_quantile)
        spread = max(positive.max() - floor, 1e-4)
        return (utility[known].clip(floor, clip) - floor) / spread + bonus

    def _speed_factor(self, view: View) -> np.ndarray | float:
        if self.percentile >= 100:
            return 1.0
        duration_s = np.where(np.isnan(self.duration_s), view.latency_s, self.duration_s)
        preferred_s = _quantile(duration_s[view.served], self.percentile / 100)
        return np.minimum(preferred_s / duration_s, 1) ** self.settings.penalty

    def _pool(self, known: np.ndarray, scores: np.ndarray, places: int) -> np.ndarray:
        if places >= known.size:
            return known
        best_left_out = np.sort(scores[known])[::-1][places]
        return known[scores[known] >= self.settings.cut_off * best_left_out]

    def _pace(self, round_number: int) -> None:
        """Allow slower users when utility has stalled, and fewer when it has leapt."""
        window, step = self.settings.pacer_rounds, self.settings.pacer_step
        if round_number < 2 * window or round_number % window:
            return
        recent, earlier = sum(self.gains[-window:]), sum(self.gains[-2 * window : -window])
        if abs(recent - earlier) <= 0.1 * earlier:
            self.percentile = min(self.percentile + step, 100.0)
        elif abs(recent - earlier) >= 5 * earlier:
            self.percentile = max(self.percentile - step, step)


def _quantile(values: np.ndarray, share: float) -> float:
    return float(np.sort(values)[min(int(values.size * share), values.size - 1)])


def _draw(pool: np.ndarray, scores: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` of the pool, in proportion to their scores; those that score 0 come last."""
    weights = np.maximum(scores[pool], 1e-300)
    return pool[np.argsort(rng.exponential(size=pool.size) / weights)[:count]]
