"""What a selection policy is, and all that it may see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.parts.state import attributes, default
from netsim.records import Observation, Outcome


@dataclass(frozen=True, kw_only=True)
class View(Observation):
    """What the HAPS knows when it selects. The arrays are read-only, with one value a user.

    In a network without beams or platforms, `platform` and `beam` are 0, `sinr_db` is `snr_db`, and
    `cohort_uplink_bps` is `uplink_bps`.
    """

    round: int
    """Counted from 0."""
    count: int
    """How many users to select: never 0, and never more than are eligible. Over-selection and the
    reserves of FedBuff raise it above the cohort size M.
    """
    deadline_s: float
    """The time that a client will have, unless a `Choice` sets another."""
    rng: np.random.Generator
    """This round's random numbers. Use no others, or runs will not repeat."""
    samples: np.ndarray
    """The size of each user's data."""
    traffic_score: np.ndarray
    """The first of the paper's four attributes, which lie in [0, 1]."""
    channel_score: np.ndarray
    compute_score: np.ndarray
    learning_score: np.ndarray
    download_s: np.ndarray
    """The expected time of this round's download."""
    compute_s: np.ndarray
    """The expected time of its local training."""
    upload_s: np.ndarray
    """The expected time of its upload, with `cohort_uplink_bps` and no background traffic."""
    times_selected: np.ndarray
    """So far in this run, like `times_delivered`."""
    times_delivered: np.ndarray
    tie_break: np.ndarray
    """A uniform draw, new in each round."""
    probe_loss: np.ndarray
    """The loss that each of the policy's `candidates` reported; NaN for all other users."""
    epochs: int = 1
    """The scenario's epochs, which `compute_s` is for."""
    first_deadline_s: float | None = None
    """`round.deadline_s`, which an adaptive `deadline_s` has moved away from."""
    fixed_epochs: bool = False
    """Whether the clients decide their epochs, as in a Flower app, so that no `Choice` may."""

    @property
    def users(self) -> np.ndarray:
        """The eligible users."""
        return np.flatnonzero(self.eligible)

    @property
    def served(self) -> np.ndarray:
        """Whether each user, eligible or not, is one of the selecting platform's."""
        if self.platform is None:
            return np.ones(self.eligible.size, bool)
        return np.isin(self.platform, self.platform[self.eligible])

    @property
    def latency_s(self) -> np.ndarray:
        """The expected times of the three phases together."""
        return self.download_s + self.compute_s + self.upload_s

    def best(self, scores: np.ndarray) -> np.ndarray:
        """The `count` eligible users of highest score, best first. A NaN rules a user out."""
        return self.ranked(scores)[: self.count]

    def ranked(self, scores: np.ndarray) -> np.ndarray:
        """The eligible users whose score is not NaN, best first; `tie_break` settles ties."""
        scores, size = np.asarray(scores, float), self.eligible.size
        if scores.shape != (size,):
            raise ValueError(f"expected a score for each of the {size} users, got {scores.shape}")
        users = np.flatnonzero(self.eligible & ~np.isnan(scores))
        return users[np.lexsort([-self.tie_break[users], -scores[users]])]


@dataclass(frozen=True, kw_only=True)
class Report:
    """What the HAPS learns of one client. Losses are NaN unless an update was trained and used."""

    user: int
    outcome: Outcome
    duration_s: float
    """From being asked to arriving or dropping out."""
    loss_reduction: float
    """(before - after) / before on the client's own data, within [0, 1]."""
    loss_before: float
    """Of the model that the client received, on its own data."""
    rms_loss: float
    """The root mean square of that model's loss on each sample."""
    epochs: int | None = None
    """Those behind an update that arrived, which partial work may have shortened."""

    @property
    def delivered(self) -> bool:
        return self.outcome is Outcome.DELIVERED


@dataclass(frozen=True, kw_only=True)
class Feedback:
    """How a round went."""

    view: View
    """What the policy saw at its start."""
    selected: np.ndarray
    reports: tuple[Report, ...]
    """The tasks that ended in this round. With asynchronous rounds, some began earlier."""
    loss_drop: float
    """The paper's y: the relative fall of the validation loss. NaN without training."""


@dataclass(frozen=True)
class Choice:
    """Selected users, best first, with what is asked of them and exported about the choice."""

    users: np.ndarray
    scores: np.ndarray | None = None
    """One for every user, for selection.csv."""
    weights: np.ndarray | None = None
    """Of the traffic, channel, compute and learning scores."""
    deadline_s: float | None = None
    """This round's deadline, in place of the view's."""
    epochs: int | Mapping[int, int] | np.ndarray | None = None
    """In place of the scenario's: one number, `{user: epochs}`, or one for every user. Partial work
    may still shorten them.
    """


class Policy:
    """Chooses each round's clients. Only `select` has to be written."""

    needs_losses = False
    """Set this if the policy reads losses, so that a run without training is refused."""

    @default
    def select(self, view: View) -> Sequence[int] | np.ndarray | Choice:
        """Distinct eligible users, best first; as a rule `view.count` of them.

        A synchronous round takes any number. It is not called when nobody is eligible.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no select(view)")

    @default
    def candidates(self, view: View) -> Sequence[int] | np.ndarray:
        """Users to ask for their loss before `select`. The round pays for the time it takes.

        It needs training and synchronous rounds. The answers are in `view.probe_loss`.
        """
        return ()

    @default
    def learn(self, feedback: Feedback) -> None:
        """Called at the end of each round."""

    @default
    def state(self) -> dict[str, Any]:
        """What a checkpoint saves: by default, every attribute but settings and functions."""
        return attributes(self)

    @default
    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` gave."""
        vars(self).update(state)
