"""Learn whom to select with PPO, then compare the agent with other policies on other seeds.

pip install "hapsfl[gym]" stable-baselines3
python ppo.py
"""

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

import hapsfl
from hapsfl.gym import FEATURES, Agent


class Scorer(nn.Module):
    """One small network scores every user, so each round teaches it as often as there are users."""

    latent_dim_vf = len(FEATURES)

    def __init__(self, users: int) -> None:
        super().__init__()
        self.latent_dim_pi = users
        self.score = nn.Sequential(nn.Linear(len(FEATURES), 16), nn.Tanh(), nn.Linear(16, 1))
        nn.init.zeros_(self.score[-1].weight)  # It begins as `random`.

    def forward(self, flat):
        return self.forward_actor(flat), self.forward_critic(flat)

    def forward_actor(self, flat):
        rows = flat.unflatten(1, (-1, len(FEATURES)))
        rows = (rows - rows.mean(1, keepdim=True)) / (rows.std(1, keepdim=True) + 1e-3)
        scores = self.score(rows).squeeze(-1)
        return scores - scores.mean(1, keepdim=True)

    def forward_critic(self, flat):
        return flat.unflatten(1, (-1, len(FEATURES))).mean(1)


class SharedPolicy(ActorCriticPolicy):
    def __init__(self, *arguments, **keywords) -> None:
        super().__init__(*arguments, **keywords, ortho_init=False, log_std_init=-1.5)
        self.action_net = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = Scorer(self.action_space.shape[0])


def train(scenario: hapsfl.Scenario, steps: int = 4096, batch: int = 128) -> PPO:
    torch.set_num_threads(1)
    env = gymnasium.make("hapsfl/Selection-v0", scenario=scenario, reward="arrivals")
    # A choice hardly changes the next round's network, so only its own reward counts.
    model = PPO(SharedPolicy, env, 1e-3, n_steps=batch, batch_size=batch, gamma=0.0, seed=0)
    return model.learn(steps)


def quickest(view: hapsfl.View):
    """A rival that learns nothing: the least expected latency, on what traffic leaves of a link."""
    free = (1 - view.latest_background_bps / view.uplink_bps.clip(1)).clip(0.05)
    return view.best(-(view.download_s + view.compute_s + view.upload_s / free))


def compare(scenario: hapsfl.Scenario, model: PPO, out: str, seeds=range(100, 105)) -> hapsfl.Study:
    policies = {"ppo": Agent(model), "quickest": quickest}
    policies |= {name: name for name in ("random", "resource", "fedcs")}
    study = {
        "scenario": scenario,
        "seeds": list(seeds),
        "baseline": "random",
        "set": {"export.report": False},
        "variants": {name: {"selection.policy": policy} for name, policy in policies.items()},
    }
    return hapsfl.run_study(study, out, force=True, workers=1)


if __name__ == "__main__":
    scenario = hapsfl.load("haps_200", {"training.enabled": False})
    model = train(scenario)
    model.save("ppo.zip")
    print(compare(scenario, model, "outputs/ppo").runs.groupby("variant").dropout_rate.mean())
