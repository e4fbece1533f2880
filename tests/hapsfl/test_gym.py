"""The Gymnasium environment, and an agent as a policy."""

import dataclasses
import runpy

import numpy as np
import pytest

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

import hapsfl  # noqa: E402
from hapsfl.gym import FEATURES, Agent, observation  # noqa: E402
from tests.scenarios.small import NO_TRAINING, ROOT, small  # noqa: E402

NAME = "hapsfl/Selection-v0"
LATENCY = FEATURES.index("latency_s")


def make(*layers, **options):
    return gymnasium.make(NAME, scenario=small(*layers), **options)


def quickest(seen):
    return -seen[..., LATENCY]


def episode(env, seed):
    seen, steps = env.reset(seed=seed)[0], []
    while not (steps and any(steps[-1][1:3])):
        seen, *rest = env.step(quickest(seen))
        assert seen in env.observation_space
        steps.append(rest)
    return steps


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes():
    check_env(make(NO_TRAINING).unwrapped)


def test_an_observation_has_the_whole_view_and_is_finite():
    view = hapsfl.Simulation(small(NO_TRAINING)).observe()
    left_out = {"rng", "tie_break", "probe_loss", "first_deadline_s", "channel_quality"}
    left_out |= {"fixed_epochs"}
    assert {field.name for field in dataclasses.fields(view)} - set(FEATURES) == left_out
    odd = np.array([np.nan, np.inf, -np.inf, 0, 20, -60, 1, 1, 1, 1])
    zeros = np.zeros(10)
    seen = observation(dataclasses.replace(view, snr_db=odd, uplink_bps=zeros, upload_s=abs(odd)))
    assert seen[:6, FEATURES.index("snr_db")].tolist() == [0, 1, -1, 0, 0.5, -0.75]
    assert (abs(seen) <= 1).all()
    columns = dict(zip(FEATURES, observation(view).T, strict=True))
    assert columns["channel_score"] == pytest.approx(view.channel_score)
    assert columns["upload_s"] == pytest.approx(view.upload_s / (view.upload_s + view.deadline_s))


@pytest.mark.parametrize(
    "values",
    [
        {"round.deadline_s": 0.6},
        {"round.mode": "async", "round.buffer": 2},
        {"platforms.count": 3, "users.count": 30, "round.over_selection": 1.5},
    ],
    ids=["sync", "async", "platforms"],
)
def test_an_episode_is_the_run_of_that_agent_with_that_seed(tmp_path, values):
    rewards, terminated, truncated, infos = zip(*episode(make(NO_TRAINING, values), 7), strict=True)
    run = hapsfl.run(small(NO_TRAINING, values, {"seed": 7}), tmp_path, policy=Agent(quickest))
    assert [info["time_s"] for info in infos] == pytest.approx(run.rounds.end_s.tolist())
    assert [info["selected"] for info in infos] == run.rounds.selected.tolist()
    arrived, dropouts = (sum(info[name] for info in infos) for name in ("arrived", "dropouts"))
    assert dropouts / (arrived + dropouts) == pytest.approx(run.metrics["dropout_rate"])
    assert rewards == tuple(i["arrived"] / (i["arrived"] + i["dropouts"]) for i in infos)
    assert (any(terminated), truncated) == (False, (False, False, False, True))


def test_the_reward_of_training_is_the_fall_in_loss_a_second():
    rewards, _, _, infos = zip(*episode(make({"training.rounds": 2}), 1), strict=True)
    fall = infos[0]["val_loss"] - infos[1]["val_loss"]
    assert fall != 0
    assert rewards[1] == pytest.approx(fall / (infos[1]["time_s"] - infos[0]["time_s"]))
    ((reward, terminated, truncated, _),) = episode(make({"training.target_accuracy": 0.001}), 1)
    assert (reward, terminated, truncated) == (rewards[0], True, False)


def test_a_function_as_the_reward():
    env = make(NO_TRAINING, reward=lambda feedback, info: feedback.selected.size + info["round"])
    assert [step[0] for step in episode(env, 1)] == [4, 5, 6, 7]


def test_later_episodes_have_new_seeds_that_repeat():
    env = make(NO_TRAINING)
    seeds = [env.reset(seed=seed)[1]["seed"] for seed in (3, None, None, 3, None)]
    assert len(set(seeds[:3])) == 3
    assert seeds[3:] == seeds[:2]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_play_the_same_episodes(mode):
    scenario = small(NO_TRAINING)
    envs = gymnasium.make_vec(NAME, 2, vectorization_mode=mode, scenario=scenario)
    seen, times_s = envs.reset(seed=5)[0], []
    for _ in range(6):  # Into the second episode.
        seen, *_, info = envs.step(quickest(seen))
        times_s.append(info.get("time_s"))
    envs.close()
    alone = [step[3]["time_s"] for step in episode(make(NO_TRAINING), 6)]
    assert [pair[1] for pair in times_s[:4]] == alone


def test_mistakes_are_named():
    for options, cause in [({"reward": "loss"}, "needs training"), ({"reward": "x"}, "arrivals")]:
        with pytest.raises(hapsfl.InputError, match=cause):
            make(NO_TRAINING, **options)
    env = make(NO_TRAINING).unwrapped
    env.reset(seed=0)
    for action, cause in [(np.zeros(3), "each of the 10 users"), (np.full(10, np.nan), "NaN")]:
        with pytest.raises(hapsfl.InputError, match=cause):
            env.step(action)
    episode(env, 0)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(10))


def test_the_example_trains_an_agent_that_a_study_can_run(tmp_path):
    pytest.importorskip("stable_baselines3")
    example, scenario = runpy.run_path(ROOT / "examples/ppo.py"), small(NO_TRAINING)
    model = example["train"](scenario, steps=8, batch=8)
    study = example["compare"](scenario, model, tmp_path, seeds=[100])
    assert study.runs.variant.tolist() == ["ppo", "quickest", "random", "resource", "fedcs"]
    view = hapsfl.Simulation(scenario).observe()
    scores = Agent(model).select(view).scores
    assert np.ptp(scores) > 0
    assert np.array_equal(scores, model.predict(observation(view), deterministic=True)[0])
