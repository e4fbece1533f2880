"""Sharing one world, and the background traffic that was counted in it, among several runs."""

from collections.abc import Mapping
from typing import Any

from netsim.world.traffic.source import Counts, Traffic
from netsim.world.world import World, WorldSettings
from scenarios.config.schema import Scenario

#: A run's own world, the one that deals its labels, and one to spare.
_KEPT = 3
#: Of each world's counts. The earliest are kept, since every run begins with them.
_MOST_BYTES = 50_000_000


class Worlds:
    """The worlds that were used last. A world is a function of the seed, so no result changes."""

    def __init__(self) -> None:
        self._kept: dict[str, World] = {}

    def get(self, scenario: Scenario, inputs: Mapping[str, str]) -> World:
        """`inputs` are the hashes of the scenario's files and code."""
        sections = set(WorldSettings.model_fields)
        hashes = sorted(item for item in inputs.items() if item[0].partition(".")[0] in sections)
        key = f"{scenario.model_dump_json(include=sections)} {hashes}"
        world = self._kept.pop(key, None)
        if world is None:
            world = World(scenario)
            world.traffic = _Remembered(world.traffic)
        self._kept = dict([*self._kept.items(), (key, world)][-_KEPT:])
        return world


class _Remembered:
    """Traffic that counts each period's packets once."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._room = traffic, _MOST_BYTES
        self._periods: dict[tuple[int, float], Counts] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._traffic, name)

    def counts(self, period: int, bin_s: float, users: int) -> Counts:
        if (period, bin_s) in self._periods:
            return self._periods[period, bin_s]
        counts = self._traffic.counts(period, bin_s, users)
        self._room -= counts.table.nbytes
        if self._room > 0:
            self._periods[period, bin_s] = counts
        return counts
