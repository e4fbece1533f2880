"""Small worlds for the tests and for experiments/validation."""

from netsim import Network, Task, World, WorldSettings
from netsim.records import Packets
from netsim.world.jumps import PERIOD_S
from netsim.world.motion.settings import MobilitySettings
from netsim.world.motion.users import make_motion
from netsim.world.population import UserSettings, draw_population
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


def packets_of(in_world, seconds):
    periods = range(int(seconds / PERIOD_S))
    return Packets.joined([batch for p in periods for batch in in_world.traffic.packets(p)])


def motion(model, count, radius_m, speed_m_s, **keys):
    users = draw_population(UserSettings(count=count, radius_m=radius_m), 1)
    mobility = MobilitySettings(model=model, scatter_speed_m_s=0.0, **keys)
    return make_motion(mobility, speed_m_s, users, radius_m, None, 1)


class Gap:
    """Platform 1 is stronger than platform 0 by a function of time."""

    def __init__(self, gap_db):
        self.gap_db = gap_db

    def start(self, scene):
        self.platform = scene.platform

    def gain_db(self, users, time_s):
        return -125 + self.platform * self.gap_db(time_s)

    mean_gain_db = gain_db


def two_cells(gap_db, *layers):
    values = {"users.count": 1, "platforms.count": 2, "handover.filter_k": 0.0}
    return world(STEADY, values, {"channel.model": Gap(gap_db)}, *layers)
