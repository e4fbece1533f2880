"""Selection by several platforms, each among the users that it serves."""

from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fl.selection.policy import Choice, Feedback, Policy, View
from fl.selection.registry import SelectionSettings, Truth, make_policy
from fl.selection.selector import Selector, as_choice, read_only
from netsim.randomness import stream
from netsim.records import Observation


class EachPlatform(Policy):
    """A copy of the policy for each platform. To each, the others' users are not eligible."""

    def __init__(self, policies: list[Policy], seed: int) -> None:
        self.policies, self._seed = policies, seed
        self.counts = [0] * len(policies)
        """How many users each is to select in this round."""
        self._rngs: dict[tuple[int, int], np.random.Generator] = {}

    def candidates(self, view: View) -> np.ndarray:
        asked = [policy.candidates(own) for policy, own, _ in self._each(view) if own.count]
        return np.concatenate([np.asarray(users, int) for users in asked])

    def select(self, view: View) -> Choice:
        """The rounds run in step, so all have the longest deadline that any platform sets."""
        answers = [
            (as_choice(policy.select(own)), served)
            for policy, own, served in self._each(view)
            if own.count
        ]
        choices = [choice for choice, _ in answers]
        weights = [choice.weights for choice in choices if choice.weights is not None]
        scored = [(served, c.scores) for c, served in answers if c.scores is not None]
        epochs = {user: view.epochs for choice in choices for user in choice.users.tolist()}
        own = [choice.epochs for choice in choices if isinstance(choice.epochs, dict)]
        return Choice(
            np.concatenate([choice.users for choice in choices]),
            np.select([s for s, _ in scored], [v for _, v in scored], np.nan) if scored else None,
            np.mean(weights, axis=0) if weights else None,
            max(choice.deadline_s or view.deadline_s for choice in choices),
            dict(ChainMap(*own, epochs)) if own else None,
        )

    def learn(self, feedback: Feedback) -> None:
        for policy, own, served in self._each(feedback.view):
            selected = read_only(feedback.selected[served[feedback.selected]])
            reports = tuple(report for report in feedback.reports if served[report.user])
            policy.learn(replace(feedback, view=own, selected=selected, reports=reports))
        self._rngs.clear()

    def state(self) -> dict[str, Any]:
        return {"platforms": [policy.state() for policy in self.policies]}

    def restore(self, state: dict[str, Any]) -> None:
        for policy, own in zip(self.policies, state["platforms"], strict=True):
            policy.restore(own)

    def _each(self, view: View) -> Iterator[tuple[Policy, View, np.ndarray]]:
        for platform, (policy, count) in enumerate(zip(self.policies, self.counts, strict=True)):
            key, served = (view.round, platform), np.asarray(view.platform) == platform
            rng = self._rngs.setdefault(key, stream(self._seed, "policy", *key))
            eligible = read_only(view.eligible & served)
            yield policy, replace(view, eligible=eligible, count=count, rng=rng), served


class PlatformSelector(Selector):
    """Each platform scores its own users against each other. A user's history moves with it."""

    policy: EachPlatform

    def __init__(
        self,
        settings: SelectionSettings,
        samples: np.ndarray,
        seed: int,
        truth: Truth | None,
        platforms: int,
    ) -> None:
        super().__init__(settings, samples, seed, truth)
        others = [make_policy(settings, samples.size, truth) for _ in range(1, platforms)]
        self.policy = EachPlatform([self.policy, *others], seed)

    def _count(self, seen: Observation, places: np.ndarray) -> int:
        eligible = np.bincount(np.asarray(seen.platform)[seen.eligible], minlength=places.size)
        self.policy.counts = np.minimum(places, eligible).tolist()
        return sum(self.policy.counts)

    def _scores(self, seen: Observation, among: Any = None) -> dict[str, Any]:
        scores: dict[str, np.ndarray] = {}
        for platform in np.unique(np.asarray(seen.platform)):
            served = seen.platform == platform
            for name, values in super()._scores(seen, served).items():
                scores.setdefault(name, np.empty(served.size))[served] = values
        return scores


def make_selector(
    settings: SelectionSettings, samples: np.ndarray, seed: int, truth: Truth, platforms: int
) -> Selector:
    if platforms > 1:
        return PlatformSelector(settings, samples, seed, truth, platforms)
    return Selector(settings, samples, seed, truth)
