"""Federated learning over a simulated HAPS network.

>>> import hapsfl
>>> scenario = hapsfl.load("haps_200", {"round.deadline_s": 3})
>>> hapsfl.run(scenario).rounds.test_accuracy

These are the names of `scenarios` and `fl`. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fl import *  # noqa: F403
    from scenarios import *  # noqa: F403

_PACKAGES = ("scenarios", "fl")


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    for package in map(importlib.import_module, _PACKAGES):
        if name in package.__all__:
            return getattr(package, name)
    raise AttributeError(f"module 'hapsfl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(name for p in _PACKAGES for name in importlib.import_module(p).__all__)
