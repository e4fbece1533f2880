"""Scenarios, runs and studies.

>>> import scenarios
>>> scenario = scenarios.load("haps_200", {"round.deadline_s": 3})
>>> scenarios.run(scenario).rounds.test_accuracy
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fl.data.given import Data
    from netsim.errors import InputError, RunError
    from scenarios.config.loading import load
    from scenarios.config.schema import Scenario
    from scenarios.runs.harness import Harness
    from scenarios.runs.run import Run
    from scenarios.runs.runner import run
    from scenarios.runs.simulation import Simulation
    from scenarios.studies.runner import run_study
    from scenarios.studies.study import Study

__all__ = [
    "Data",
    "Harness",
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "Simulation",
    "Study",
    "load",
    "run",
    "run_study",
]

#: Each name is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "Data": "fl.data.given",
    "Harness": "scenarios.runs.harness",
    "InputError": "netsim.errors",
    "RunError": "netsim.errors",
    "Run": "scenarios.runs.run",
    "Scenario": "scenarios.config.schema",
    "Simulation": "scenarios.runs.simulation",
    "Study": "scenarios.studies.study",
    "load": "scenarios.config.loading",
    "run": "scenarios.runs.runner",
    "run_study": "scenarios.studies.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(_HOMES[name]), name)
    except ImportError:
        importlib.import_module("hapsfl")  # It says so if a user's module hides fl or netsim.
        raise


def __dir__() -> list[str]:
    return __all__
