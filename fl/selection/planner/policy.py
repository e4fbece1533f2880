"""`planner`: the cohort, the epochs and the deadline that promise most progress a second."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from fl.selection.planner.progress import Progress, Worth
from fl.selection.planner.timing import Timing
from fl.selection.policy import Choice, Feedback, Policy, View
from netsim.parts.state import Stateful
from netsim.records import Outcome
from netsim.settings import Settings

#: The lengths of a round that are tried, as multiples of the shortest that a cohort can meet.
_LENGTHS = 1.05 ** np.arange(48)
#: Cohort sizes that are tried, for each doubling.
_SIZES = 3
#: The deadline over the planned length: at first, and at most, so that an outage is soon forgotten.
_FIRST_SLACK, _MOST_SLACK = 1.07, 5.0
#: How far the slack's logarithm moves for each unit by which the late share misses its target.
_SLACK_GAIN = 0.3
_LATE = (Outcome.DEADLINE_DOWNLOAD, Outcome.DEADLINE_COMPUTE, Outcome.DEADLINE_UPLOAD)


class PlannerSettings(Settings):
    """What `planner` trades off, and how far it may depart from the scenario."""

    client_cost: float = Field(0.004, ge=0, le=100)
    """The share of a round's length that one more client must be worth. More saves energy."""
    noise: float = Field(5.0, ge=0, le=1e6)
    """The variance of an unskewed user's update, over the first error. More enlarges cohorts."""
    late_share: float = Field(0.2, gt=0, lt=1)
    """The share of clients that the deadline is meant to cut off."""
    stretch: float = Field(5.0, ge=1, le=1000)
    """It asks for at most this multiple of `training.epochs` and of `round.deadline_s`."""


class _Plan(NamedTuple):
    rate: float
    """Progress a second, less the cost of the clients."""
    cohort: int
    epochs: np.ndarray
    worth: np.ndarray
    """Of each eligible user; NaN for one that does not fit."""


class Planner(Stateful, Policy):
    """Picks the cohort, each user's epochs and the deadline, for the most progress a second.

    An update is a step with noise, and is worth step / (1 + noise). For a grid of cohort sizes m
    and round lengths T, each user gets the epochs that fit into T, and the m worthiest form a
    cohort. Its progress is the same ratio, of their mean step and mean noise. The plan with the
    highest progress / (T (1 + `client_cost` m)) is played.

    **Time.** A task is a download, epochs at the user's CPU speed, and an upload on what background
    traffic leaves of the link. On a shared band all m are taken to send at once. The deadline is
    the longest expected task times a slack, which adapts until `late_share` of them are late.

    **Step.** E epochs make a step a = E / (E + H), where H is 1.5 times the epochs that halved a
    client's loss in the last round. It arrives with the chance (delivered + 2) / (selected + 2).

    **Noise** is (v a + s) / 2m + v W, so a larger cohort averages away all but the last term.

    - v = N x the mean data size / the user's comes from its few samples, and s = N x its skew /
      0.08 from its labels.
    - N = `noise` x (1 + the sum of the model's steps), so cohorts grow as the model converges.
    - W is the user's part in the present model, so fresh data is preferred.

    A client with few labels fits them quickly. Its skew is the logarithm of how much further its
    loss fell than that of the round's lower quartile, at equal work. That is blended with a guess
    from its traffic score, which is trusted as far as it has foretold the reports. Without
    training, skews and H stay guesses.

    **The scenario's keys.** `selection.participation` is an upper bound on the cohort.
    `training.epochs` is a starting point: the first H is three times as many. It and
    `round.deadline_s` may be exceeded up to `stretch` times, and an adaptive deadline has no
    effect. A Flower app keeps its own epochs, and the scenario's deadline until an update arrives.

    **Limits.** Asynchronous rounds are refused. Slow and skewed users rarely deliver, which costs
    fairness. Skew is relative, so where all users have it alike, as under `shards`, a large cohort
    of another policy can learn faster. Interference is only roughly foreseen. The constants were
    chosen on seeds 0 to 9 of the `haps_200` presets, with `cnn` and the linear head under FedAvg.
    """

    saved = ("progress", "slack")

    def __init__(self, settings: PlannerSettings, users: int) -> None:
        self.settings, self.progress, self.slack = settings, Progress(users), _FIRST_SLACK

    def select(self, view: View) -> Choice:
        timing, worth = Timing.of(view), self.progress.worth(view, self.settings.noise)
        sizes = np.geomspace(1, view.count, math.ceil(_SIZES * math.log2(view.count)) + 1)
        plans = (self._plan(view, timing, worth, int(size)) for size in np.unique(sizes.round()))
        plan = max(plans, key=lambda plan: plan.rate)

        scores = np.full(view.eligible.size, np.nan)
        scores[view.users] = plan.worth
        users = view.ranked(scores)[: plan.cohort]
        chosen = np.searchsorted(view.users, users)
        planned_s = float(timing.latency_s(plan.epochs, plan.cohort)[chosen].max())
        deadline_s = max(min(self.slack * planned_s, self._longest_s(view)), 1e-6)
        if view.fixed_epochs:  # An app's work is not known until some has arrived.
            return Choice(users, scores, None, deadline_s if view.times_delivered.any() else None)
        epochs = dict(zip(users.tolist(), plan.epochs[chosen].astype(int).tolist(), strict=True))
        return Choice(users, scores, None, deadline_s, epochs)

    def learn(self, feedback: Feedback) -> None:
        self.progress.learn(feedback)
        if feedback.reports:
            late = np.mean([report.outcome in _LATE for report in feedback.reports])
            slack = self.slack * math.exp(_SLACK_GAIN * (late - self.settings.late_share))
            # Partial work hides lateness, and would let a slack under 1 shrink without end.
            self.slack = min(max(slack, 1.0), _MOST_SLACK)

    def _plan(self, view: View, timing: Timing, worth: Worth, cohort: int) -> _Plan:
        """The best round for a cohort of this size. The tables are (length, eligible user)."""
        least, most = self._epoch_limits(view)
        shortest_s = np.partition(timing.latency_s(least, cohort), cohort - 1)[cohort - 1]
        lengths_s = max(shortest_s, 1e-9) * _LENGTHS
        allowed = np.count_nonzero(self.slack * lengths_s <= self._longest_s(view))
        lengths_s = lengths_s[: max(allowed, 1)]

        epochs = np.minimum(timing.epochs_within(lengths_s[:, None], cohort), most)
        fits = epochs >= least
        step, noise = worth.of(epochs.clip(least), cohort)
        values = np.where(fits, step / (1 + noise), -np.inf)
        top = np.argpartition(values, -cohort)[:, -cohort:]
        step, noise = (np.take_along_axis(each, top, 1).mean(axis=1) for each in (step, noise))
        rates = step / (1 + noise) / (lengths_s * (1 + self.settings.client_cost * cohort))
        best = rates.argmax()
        rate = rates[best] if allowed else -shortest_s  # If nothing is, the quickest user tries.
        return _Plan(float(rate), cohort, epochs[best], np.where(fits[best], values[best], np.nan))

    def _epoch_limits(self, view: View) -> tuple[int, int]:
        if view.fixed_epochs:
            return view.epochs, view.epochs
        return 1, min(math.floor(self.settings.stretch * view.epochs), 1000)

    def _longest_s(self, view: View) -> float:
        return min(self.settings.stretch * (view.first_deadline_s or view.deadline_s), 1e7)
