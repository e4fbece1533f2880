"""`reliable`, this project's own policy: the most progress for each second of a round."""

import math

import numpy as np
from pydantic import Field

from fl.selection.attributes import normalise
from fl.selection.policy import Choice, Feedback, Policy, View
from netsim.settings import Settings

#: The time budgets that are tried, as quantiles of the expected latency.
_BUDGETS = np.linspace(0, 1, 41)
#: The loss reductions that are expected of the best and the worst traffic score, until they report.
_LEAST_SKEW, _MOST_SKEW = 0.2, 0.9
#: Background traffic is never expected to take more of a link than this.
_FULLEST = 0.95


class ReliableSettings(Settings):
    """How many users `reliable` takes, and how it treats what it does not know."""

    share: float = Field(0.2, gt=0, le=1)
    """The share of the cohort size M that it selects. Fewer clients make a shorter round."""
    min_clients: int = Field(10, ge=1)
    """It selects at least so many users, but never more than M."""
    caution: float = Field(1.0, ge=0, le=100)
    """Standard deviations of background load that a user's expected latency allows for."""
    freshness: float = Field(0.99, gt=0, le=1)
    """The factor on a user's worth for each update that it has delivered, to bring in new data."""
    exploration: float = Field(0.03, ge=0, le=10)
    """Standard deviation of the random factor's logarithm in each user's worth."""


class Reliable(Policy):
    """Takes few clients: those that give the most progress for each second of the round.

    A user's latency is predicted from its CPU, its link, and a background load `caution` standard
    deviations above its mean, or the latest load if that is higher. Its worth is (1 - skew) x
    (delivered + 1) / (selected + 1), times `freshness` for each update so far and a little noise. A
    client with few labels fits them quickly, so the skew is the loss reduction that it last
    reported; until then it is guessed from the rank of its traffic score. For each of 41 time
    budgets within the deadline the policy takes the worthiest users that fit, and it keeps the
    cohort with the highest total worth over its longest latency.

    By default it fills a fifth of the cohort, and at least ten. That costs fairness: slow and
    skewed users rarely deliver. It is also too few for over-selection to close a round, or to fill
    a large FedBuff buffer. An adaptive deadline follows its cohort, so it plans for
    `round.deadline_s` at least. It was designed on seeds 0 to 2 of `haps_200`.
    """

    def __init__(self, settings: ReliableSettings, users: int) -> None:
        self.settings = settings
        self.reported_skew = np.full(users, np.nan)

    def select(self, view: View) -> Choice:
        settings = self.settings
        places = min(max(math.ceil(settings.share * view.count), settings.min_clients), view.count)
        worth, latency_s = self.worth(view), self.latency_s(view)
        # An adaptive deadline follows the cohort. Following it back would shrink both without end.
        longest_s = max(view.deadline_s, view.first_deadline_s or 0)
        queue = view.ranked(np.where(latency_s <= longest_s, worth, np.nan))
        if not queue.size:
            return Choice(view.best(-latency_s)[:places], worth)
        budgets_s = np.quantile(latency_s[queue], _BUDGETS, method="higher")
        cohorts = (queue[latency_s[queue] <= budget_s][:places] for budget_s in budgets_s)
        return Choice(max(cohorts, key=lambda c: worth[c].sum() / latency_s[c].max()), worth)

    def learn(self, feedback: Feedback) -> None:
        for report in feedback.reports:
            if not math.isnan(report.loss_reduction):
                self.reported_skew[report.user] = report.loss_reduction

    def worth(self, view: View) -> np.ndarray:
        """Uniformity, times the chance of arriving, times the freshness of the user's data."""
        bursty, served = np.ones(view.eligible.size), view.served
        bursty[served] = 1 - normalise(view.traffic_score[served], "rank")
        guessed_skew = _LEAST_SKEW + (_MOST_SKEW - _LEAST_SKEW) * bursty**2
        skew = np.where(np.isnan(self.reported_skew), guessed_skew, self.reported_skew)
        arrives = (view.times_delivered + 1) / (view.times_selected + 1)
        luck = view.rng.lognormal(0, self.settings.exploration, skew.size)
        return (1 - skew) * arrives * self.settings.freshness**view.times_delivered * luck

    def latency_s(self, view: View) -> np.ndarray:
        """The three phases, with the upload on what a heavy background load leaves of the link."""
        spread = self.settings.caution * np.sqrt(np.nan_to_num(view.burstiness))
        busy_bps = np.maximum(view.background_bps * (1 + spread), view.latest_background_bps)
        load = np.minimum(busy_bps / np.maximum(view.uplink_bps, 1.0), _FULLEST)
        return view.download_s + view.compute_s + view.upload_s / (1 - load)
