"""Sharing one world, and the background traffic that was drawn in it, among several runs."""

from collections.abc import Iterator, Mapping
from typing import Any

from netsim.records import Packets
from netsim.world.traffic import Traffic
from netsim.world.world import World, WorldSettings
from scenarios.config.schema import Scenario

#: A run's own world, the one that deals its labels, and one to spare.
_KEPT = 3
#: Of each world's packets. The earliest are kept, since every run begins with them.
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
    """Traffic that draws each period's packets once."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._room = traffic, _MOST_BYTES
        self._periods: dict[int, list[Packets]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._traffic, name)

    def packets(self, period: int) -> Iterator[Packets]:
        if period in self._periods:
            yield from self._periods[period]
            return
        batches = []
        for batch in self._traffic.packets(period):
            self._room -= sum(column.nbytes for column in vars(batch).values())
            batches += [batch] if self._room > 0 else []
            yield batch
        if self._room > 0:
            self._periods[period] = batches
