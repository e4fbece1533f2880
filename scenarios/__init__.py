"""Scenarios, runs and studies.

>>> import scenarios
>>> scenario = scenarios.load("haps_200", {"round.deadline_s": 3})
>>> scenarios.run(scenario).rounds.test_accuracy
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netsim.errors import InputError, RunError
    from scenarios.loading import load
    from scenarios.results import Run
    from scenarios.runner import run
    from scenarios.schema import Scenario
    from scenarios.studies.results import Study
    from scenarios.studies.runner import run_study

__all__ = ["InputError", "Run", "RunError", "Scenario", "Study", "load", "run", "run_study"]

#: Each name is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "InputError": "netsim.errors",
    "RunError": "netsim.errors",
    "Run": "scenarios.results",
    "Scenario": "scenarios.schema",
    "Study": "scenarios.studies.results",
    "load": "scenarios.loading",
    "run": "scenarios.runner",
    "run_study": "scenarios.studies.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
