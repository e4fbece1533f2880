"""What a run that an earlier version began keeps of that version."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenarios.config import keys
from scenarios.config.loading import read_values
from scenarios.config.schema import Scenario

#: Raised when a correction changes the numbers that some scenario gives. Version 0.1.0 gave 1.
RESULTS_VERSION = 2
#: Keys whose default has changed since then, with the value that stands for its behaviour.
RELEASED = {
    "devices.cycles_per_sample": 0.8e6,
    "link.follow_fading": False,
    "channel.atmosphere": "coarse",
}


def results_version(manifest: Mapping[str, Any]) -> int:
    """That of the hapsfl which began a run."""
    return manifest.get("results_version", 1)


def stored_scenario(path: Path, manifest: Mapping[str, Any]) -> Scenario:
    """A run's scenario file, with the keys that its version lacked set to what that version did."""
    lacked = RELEASED if results_version(manifest) == 1 else {}
    return keys.build(Scenario, lacked | read_values(path.resolve()))


def as_stored(scenario: Scenario, stored: Scenario) -> Scenario:
    """The scenario, with the old defaults that `stored`, of version 0.1.0, has in place of ours."""
    ours, theirs, defaults = scenario.values(), stored.values(), Scenario().values()
    kept = {
        key: value
        for key, value in RELEASED.items()
        if theirs.get(key) == value and ours.get(key) == defaults.get(key)
    }
    return scenario.with_settled(kept) if kept else scenario
