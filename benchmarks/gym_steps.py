"""Steps a second of the Gymnasium environment, with 200 users and no training, on one core.

python benchmarks/gym_steps.py
"""

import time

import gymnasium

import hapsfl.gym

if __name__ == "__main__":
    scenario = hapsfl.load("haps_200", {"training.enabled": False})
    env = gymnasium.make("hapsfl/Selection-v0", scenario=scenario)
    env.action_space.seed(0)
    for seed in range(5):
        start_s = time.process_time()
        env.reset(seed=seed)
        reset_s = time.process_time()
        for _ in range(rounds := scenario.training.rounds):
            env.step(env.action_space.sample())
        end_s = time.process_time()
        alone, with_reset = rounds / (end_s - reset_s), rounds / (end_s - start_s)
        print(f"seed {seed}: {alone:.1f} steps a second, {with_reset:.1f} with the reset")
