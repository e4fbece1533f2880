"""Small worlds for tests."""

from netsim import Network, Task, World, WorldSettings
from scenarios.config import keys

#: Users at the nadir with no fading, traffic or jitter, whose timings can be worked by hand.
STEADY = {
    "users.radius_m": 0.0,
    "users.cpu_min_hz": 1e9,
    "users.cpu_max_hz": 1e9,
    "users.intensity_min": 0.0,
    "users.intensity_max": 0.0,
    "channel.k_factor": 1e12,
    "traffic.window_s": 1.0,
    "devices.cycles_per_sample": 1e6,
    "devices.jitter": 0.0,
}
DELAY_S = 20e3 / 299_792_458


def world(*layers):
    return World(keys.build(WorldSettings, keys.flatten(WorldSettings, keys.merge(*layers))))


def constant_load(intensity, variability=0.0):
    return {
        **dict.fromkeys(["users.intensity_min", "users.intensity_max"], intensity),
        **dict.fromkeys(["users.variability_min", "users.variability_max"], variability),
    }


def task(**changes):
    usual = {"round": 0, "deadline_s": 100.0, "download_bits": 0, "upload_bits": 1_200_000}
    return Task(**{**usual, "epochs": 4, **changes})


def attempts(in_world, samples, **changes):
    """One task for the first users, who hold these numbers of samples."""
    network = Network(in_world)
    network.dispatch(task(**changes), range(len(samples)), samples)
    return sorted(network.wait(), key=lambda attempt: attempt.user)
