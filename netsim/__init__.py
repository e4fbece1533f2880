"""The simulated world: a HAPS, its users, their links and their traffic. It needs no torch."""

from netsim.clock.network import Network
from netsim.errors import InputError
from netsim.records import Attempt, Observation, Outcome, Task
from netsim.world.world import World, WorldSettings

__all__ = [
    "Attempt",
    "InputError",
    "Network",
    "Observation",
    "Outcome",
    "Task",
    "World",
    "WorldSettings",
]
