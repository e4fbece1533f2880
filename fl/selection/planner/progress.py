"""What a user's update is worth, learnt from the losses that clients report."""

from dataclasses import dataclass

import numpy as np

from fl.selection.attributes import normalise
from fl.selection.policy import Feedback, View
from netsim.parts.state import Stateful

#: The client at this quantile of a round's pace of fitting is taken to have no label skew.
_UNSKEWED = 0.25
#: No skew counts for more. It is the guess for the worst traffic; the mean guess is a quarter.
_MOST_SKEW = 2.5
#: A skew of this size is as noisy as a full step on a mean user's data. Reports err by about that.
_SKEW_UNIT = 0.08
#: The trust in traffic as a sign of skew, before any client has reported.
_FIRST_TRUST = 0.9
#: The global model gains from more epochs than a client's own loss does: this many times more.
_PATIENCE = 1.5
#: The work that is expected to halve a client's loss, in the scenario's epochs, until one reports.
_FIRST_HALVING = 2.0


@dataclass(frozen=True)
class Worth:
    """The step and the noise of updates. Each array has one value for each eligible user."""

    half_epochs: np.ndarray
    """The epochs that make a step of 1/2."""
    sampling: np.ndarray
    """The noise of a full step on the user's few samples, over the error that is left."""
    skewing: np.ndarray
    """The same for its labels. A model takes up their bias at once, however short the step."""
    repeating: np.ndarray
    """The same for data that the model already leans to. No cohort averages it away."""
    arrives: np.ndarray
    """The chance that the update is in time."""

    def of(self, epochs: np.ndarray, cohort: int) -> tuple[np.ndarray, np.ndarray]:
        """The expected step, and the noise that is left of it in a mean over the cohort."""
        step = epochs / (epochs + self.half_epochs)
        noise = (self.sampling * step + self.skewing) / (2 * cohort) + self.repeating
        return self.arrives * step, noise


class Progress(Stateful):
    """What has been learnt of the users' data. Work is counted in samples times epochs.

    Work w is taken to divide a client's loss by 1 + w / `halving_work`. A client with few labels
    fits them faster than that, and the logarithm of the factor is its skew.
    """

    saved = ("halving_work", "travelled", "imprint", "skews", "reports", "ranks", "rounds")

    def __init__(self, users: int) -> None:
        self.halving_work: float | None = None
        self.travelled = 0.0
        """The sum of the global model's steps."""
        self.imprint = np.zeros(users)
        """Each user's part in the global model, which later steps wear away."""
        self.skews, self.reports = np.zeros(users), np.zeros(users, int)
        """The sum of the skews that each user has shown, and their number."""
        self.ranks, self.rounds = np.zeros(users), np.zeros(users, int)
        """The same for the rank of its traffic score, from 0 for the best to 1."""

    def worth(self, view: View, noise: float) -> Worth:
        """The error that is left falls as 1 / (1 + `travelled`), so noise counts ever more."""
        users, samples = view.users, np.maximum(view.samples, 1)
        noise *= 1 + self.travelled
        sampling = noise * samples.mean() / samples[users]
        arrives = (view.times_delivered[users] + 2) / (view.times_selected[users] + 2)
        return Worth(
            half_epochs=self._half_work(view) / samples[users],
            sampling=sampling,
            skewing=noise * self.skew(view)[users] / _SKEW_UNIT,
            repeating=sampling * self.imprint[users],
            arrives=arrives,
        )

    def skew(self, view: View) -> np.ndarray:
        """A weighted mean of a user's reports and of the guess from its traffic.

        A guess errs in proportion to its size, so one of 0 counts as four reports, and a large one
        as next to none.
        """
        guess = self._guess(view)
        weight = (2 * _SKEW_UNIT / (guess + _SKEW_UNIT)) ** 2
        return (self.skews + weight * guess) / (self.reports + weight)

    def learn(self, feedback: Feedback) -> None:
        view, served = feedback.view, feedback.view.served
        self.ranks[served] += _traffic_rank(view)[served]
        self.rounds[served] += 1
        if not (arrived := [report for report in feedback.reports if report.delivered]):
            return
        users = np.array([report.user for report in arrived])
        samples = np.maximum(view.samples[users], 1)
        work = samples * [report.epochs or view.epochs for report in arrived]
        reductions = np.array([report.loss_reduction for report in arrived])
        if (fell := reductions > 0).any():
            self._learn_skews(users[fell], work[fell], reductions[fell])
        steps = work / (work + self._half_work(view)) * samples / samples.sum()
        self.imprint *= 1 - steps.sum()
        self.imprint[users] += steps
        self.travelled += float(steps.sum())

    def _guess(self, view: View) -> np.ndarray:
        """Traffic is trusted as far as a regression finds that it foretold the reports."""
        rank = np.where(self.rounds, self.ranks / np.maximum(self.rounds, 1), _traffic_rank(view))
        known, shown = self.reports > 0, self.skews / np.maximum(self.reports, 1)
        usual, hint = _MOST_SKEW / 4, _MOST_SKEW * (rank**3 - 1 / 4)
        agreement = np.sum(hint * (shown - usual), where=known)
        trust = (_FIRST_TRUST + agreement) / (1 + np.sum(hint**2, where=known))
        return usual + np.clip(trust, 0, 1) * hint

    def _learn_skews(self, users: np.ndarray, work: np.ndarray, reductions: np.ndarray) -> None:
        factor = 1 / np.maximum(1 - reductions, 1e-3)
        self.halving_work = 1 / max(float(np.quantile((factor - 1) / work, _UNSKEWED)), 1e-12)
        self.skews[users] += np.log(factor / (1 + work / self.halving_work)).clip(0, _MOST_SKEW)
        self.reports[users] += 1

    def _half_work(self, view: View) -> float:
        first = _FIRST_HALVING * view.epochs * max(float(view.samples.mean()), 1)
        return _PATIENCE * (self.halving_work or first)


def _traffic_rank(view: View) -> np.ndarray:
    rank, served = np.ones(view.eligible.size), view.served
    rank[served] = 1 - normalise(view.traffic_score[served], "rank")
    return rank
