"""The simulated world: a HAPS, its users, their links and their traffic. It needs no torch."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netsim.access.allocators import Cell
    from netsim.clock.network import Network
    from netsim.errors import InputError
    from netsim.records import Attempt, Observation, Outcome, Task
    from netsim.world.world import World, WorldSettings

__all__ = [
    "Attempt",
    "Cell",
    "InputError",
    "Network",
    "Observation",
    "Outcome",
    "Task",
    "World",
    "WorldSettings",
]

#: Each name is imported when it is first used, so that `netsim.errors` does not bring in SimPy.
_HOMES = {
    "Cell": "netsim.access.allocators",
    "InputError": "netsim.errors",
    "Network": "netsim.clock.network",
    **dict.fromkeys(("Attempt", "Observation", "Outcome", "Task"), "netsim.records"),
    **dict.fromkeys(("World", "WorldSettings"), "netsim.world.world"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'netsim' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
