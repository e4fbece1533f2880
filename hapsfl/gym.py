"""Client selection as a Gymnasium environment, and a trained agent as a policy.

>>> import gymnasium, hapsfl.gym
>>> env = gymnasium.make("hapsfl/Selection-v0", scenario="haps_200")
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from hapsfl import Choice, Feedback, InputError, Outcome, Scenario, Simulation, View, load

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('hapsfl.gym needs: pip install "hapsfl[gym]"') from error

__all__ = ["FEATURES", "Agent", "SelectionEnv", "observation"]

#: Each column of an observation is x / (|x| + scale), where x is the `View`'s member of that name.
#: A scale that is a name is that member. None is for values that lie within [0, 1] already.
_SCALES: dict[str, float | str | None] = {
    **dict.fromkeys(("eligible", "traffic_score", "channel_score", "compute_score")),
    "learning_score": None,
    **dict.fromkeys(("download_s", "compute_s", "upload_s", "latency_s"), "deadline_s"),
    **dict.fromkeys(("background_bps", "latest_background_bps"), "uplink_bps"),
    **dict.fromkeys(("uplink_bps", "cohort_uplink_bps"), 3e6),
    "downlink_bps": 3e7,
    **dict.fromkeys(("snr_db", "sinr_db"), 20),
    "volume": 5000,
    "burstiness": 1,
    "cpu_hz": 1e9,
    "sample_s": 1e-3,
    "samples": 250,
    **dict.fromkeys(("times_selected", "times_delivered"), 10),
    **dict.fromkeys(("platform", "beam", "epochs"), 4),
    **dict.fromkeys(("round", "count", "upload_seats"), 30),
    "deadline_s": 2,
    "time_s": 100,
}
FEATURES = tuple(_SCALES)
"""The names of an observation's columns."""

#: A reset that is given no seed draws one of these, which leaves small seeds for evaluation.
_DRAWN_SEEDS = (10**6, 2**31)

Reward = Callable[[Feedback, dict[str, Any]], float]


def observation(view: View) -> np.ndarray:
    """A row for each user and a column for each of `FEATURES`, all within [-1, 1]. NaN gives 0.

    The features are members of the `View`. A value x becomes x / (|x| + scale). Expected times are
    scaled by the deadline, so 0.5 is just in time; background traffic by the user's link; and the
    rest by constants.
    """
    values, scales = np.empty((2, len(FEATURES), view.eligible.size))
    for row, (name, scale) in enumerate(_SCALES.items()):
        values[row] = getattr(view, name)
        scales[row] = getattr(view, scale) if isinstance(scale, str) else scale or 0
    values = np.nan_to_num(values, posinf=1e300, neginf=-1e300)
    is_scaled = np.array([[scale is not None] for scale in _SCALES.values()])
    sizes = np.where(is_scaled, np.maximum(np.abs(values) + scales, 1e-300), 1)
    return np.ascontiguousarray((values / sizes).T, np.float32)


def _arrivals(feedback: Feedback, info: dict[str, Any]) -> float:
    return info["arrived"] / max(info["arrived"] + info["dropouts"], 1)


def _loss(feedback: Feedback, info: dict[str, Any]) -> float:
    fall = info["val_loss"] / np.float64(1 - feedback.loss_drop) - info["val_loss"]
    return fall / info["duration_s"] if np.isfinite(fall) and info["duration_s"] else 0.0


_REWARDS: dict[str, Reward] = {"arrivals": _arrivals, "loss": _loss}


class SelectionEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """An episode is a run and a step is a round. The action scores every user; the best are asked.

    `reward` is "loss" (the fall in validation loss a simulated second), "arrivals" (the share of
    the clients that arrived), or a function of the round's `Feedback` and `info`. It is "loss" by
    default, or "arrivals" without training. Other keywords are those of `hapsfl.Simulation`.

    The scenario's own policy is not asked. The `view.count` best eligible users are, and with
    several platforms the best of each. Over-selection's surplus counts as dropouts. `info` has
    `round`, `time_s`, `duration_s`, `selected`, `arrived`, `dropouts` and, with training,
    `val_loss` and, after a round with a test pass, `test_accuracy`. An episode is `terminated` at
    `training.target_accuracy`, and `truncated` when the rounds or the time budget run out.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path = "haps_200",
        reward: str | Reward | None = None,
        render_mode: None = None,
        **keywords: Any,
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        trains = self.scenario.training.enabled
        reward = ("loss" if trains else "arrivals") if reward is None else reward
        if not (callable(reward) or reward in list(_REWARDS)):
            raise InputError(f'reward should be "loss", "arrivals" or a function, not {reward!r}')
        if reward == "loss" and not trains:
            raise InputError('reward = "loss" needs training, but training.enabled is false')
        if refused := sorted(keywords.keys() & {"out", "policy"}):
            raise InputError(f"the environment takes no {refused[0]}; hapsfl.run an Agent for that")
        self._reward = reward if callable(reward) else _REWARDS[reward]
        keywords.setdefault("workers", 1)  # A vector environment has its own processes.
        self._keywords = keywords
        self._simulation: Simulation | None = None
        with Simulation(self.scenario, **self._keywords) as trial:  # The data may set the users.
            users = trial.scenario.users.count
        self.observation_space = gymnasium.spaces.Box(-1, 1, (users, len(FEATURES)), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (users,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin a run with `seed`. Without one, a seed of a million or more is drawn."""
        if options:
            raise InputError(f"reset() takes no options, but was given {list(options)}")
        super().reset(seed=seed)
        self.close()
        seed = int(self.np_random.integers(*_DRAWN_SEEDS)) if seed is None else seed
        self._simulation = Simulation(self.scenario.with_values({"seed": seed}), **self._keywords)
        return observation(self._simulation.observe()), {"seed": seed}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play a round. Nothing is measured after the last, so its observation is repeated."""
        simulation = self._simulation
        if simulation is None or simulation.finished:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset()")
        view = simulation.observe()
        feedback = simulation.step(_cohort(view, _scores(action, view), simulation.scenario))
        outcomes = [r.outcome for r in feedback.reports if r.outcome is not Outcome.RUN_ENDED]
        arrived, scores = outcomes.count(Outcome.DELIVERED), simulation.scores
        info = {
            "round": view.round,
            "time_s": simulation.now_s,
            "duration_s": simulation.now_s - view.time_s,
            "selected": feedback.selected.size,
            "arrived": arrived,
            "dropouts": len(outcomes) - arrived,
            "val_loss": scores.val_loss,
            "test_accuracy": scores.test_accuracy,
        }
        info = {name: value for name, value in info.items() if not math.isnan(value)}
        reward = float(self._reward(feedback, {"val_loss": math.nan} | info))
        if not math.isfinite(reward):
            raise InputError(f"the reward of round {view.round} is {reward}; it should be finite")
        reached = bool(scores.test_accuracy >= (self.scenario.training.target_accuracy or math.inf))
        seen = observation(view if simulation.finished else simulation.observe())
        return seen, reward, reached, simulation.finished and not reached, info

    def close(self) -> None:
        if self._simulation:
            self._simulation.close()
        self._simulation = None


class Agent:
    """A trained agent as a policy, for `hapsfl.run(policy=)` or a study.

    `model` is a function from an observation to the scores, or has Stable-Baselines3's `predict`.

    With several platforms it chooses for each in turn, and sees only that one's users as eligible.
    """

    def __init__(self, model: Any) -> None:
        if hasattr(model, "predict"):
            # Without its environment and buffers. A network that has just trained can be pickled,
            # but not copied, until it has been through a pickle.
            inner = getattr(model, "policy", None)
            model = inner if hasattr(inner, "predict") else model
            model = cloudpickle.loads(cloudpickle.dumps(model))
        elif not callable(model):
            raise InputError(f"Agent needs a function or a model with predict(), not {model!r:.60}")
        self.model = model

    def select(self, view: View) -> Choice:
        seen = observation(view)
        if hasattr(self.model, "predict"):
            scores = _scores(self.model.predict(seen, deterministic=True)[0], view)
        else:
            scores = _scores(self.model(seen), view)
        return Choice(view.best(scores), scores)

    def state(self) -> dict[str, Any]:
        """It learns nothing in a run, so a checkpoint needs nothing."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass


def _scores(action: Any, view: View) -> np.ndarray:
    scores, users = np.asarray(action, float), view.eligible.size
    if scores.shape != (users,):
        raise InputError(
            f"an action is a score for each of the {users} users, but has the shape {scores.shape}"
        )
    if np.isnan(scores).any():
        raise InputError(f"the action in round {view.round} holds NaN")
    return scores


def _cohort(view: View, scores: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The best users. Several platforms each take their own, as they do with a policy."""
    if scenario.platforms.count == 1:
        return view.best(scores)
    ranked, serving, cohorts = view.ranked(scores), np.asarray(view.platform), []
    for platform in range(scenario.platforms.count):
        cohort = scenario.selection.cohort(int(np.sum(serving == platform)))
        asked = math.ceil(cohort * scenario.round.over_selection - 1e-9)
        cohorts.append(ranked[serving[ranked] == platform][:asked])
    return np.concatenate(cohorts)


gymnasium.register("hapsfl/Selection-v0", entry_point="hapsfl.gym:SelectionEnv")
