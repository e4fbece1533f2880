"""Federated learning over a simulated HAPS network.

>>> import hapsfl
>>> scenario = hapsfl.load("haps_200", {"round.deadline_s": 3})
>>> hapsfl.run(scenario).rounds.test_accuracy

These are the names of `scenarios`, `fl` and `netsim`. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hapsfl.hidden import require_own_packages

if TYPE_CHECKING:
    from fl import *  # noqa: F403
    from netsim import *  # noqa: F403
    from netsim.randomness import stream  # noqa: F401
    from scenarios import *  # noqa: F403

_PACKAGES = ("scenarios", "fl", "netsim")

require_own_packages(_PACKAGES)


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("hapsfl")
    if name == "stream":
        return importlib.import_module("netsim.randomness").stream
    # Tools ask any module for names such as `__wrapped__`, which should load nothing.
    for package in map(importlib.import_module, () if name.startswith("_") else _PACKAGES):
        if name in package.__all__:
            return getattr(package, name)
    raise AttributeError(f"module 'hapsfl' has no attribute {name!r}")


def __dir__() -> list[str]:
    names = {name for package in _PACKAGES for name in importlib.import_module(package).__all__}
    return sorted({*names, "stream"})
