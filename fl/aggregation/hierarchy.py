"""Who holds a model: one server, or one on each platform and another that merges them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fl.aggregation.aggregator import Aggregator
from fl.aggregation.records import Setup, Update
from fl.aggregation.server import Server, ServerSettings
from fl.training.records import Layout

#: Gives the `Setup` of the part that a purpose and some indices stand for.
Setups = Callable[..., Setup]


class Servers:
    """One platform, whose model is the global one."""

    def __init__(self, server: Server) -> None:
        self.platforms = [server]

    @property
    def weights(self) -> np.ndarray:
        """The global model."""
        return self.platforms[0].weights

    def models(self) -> list[tuple[np.ndarray, float]]:
        """Each model that is in use, and its share of the federation."""
        return [(self.weights, 1.0)]

    def step(self, platform: int, updates: Iterator[Update]) -> None:
        self.platforms[platform].step(updates)

    def merge(self) -> None:
        """Give all platforms one model."""

    def state(self) -> dict[str, Any]:
        return self.platforms[0].state()

    def restore(self, state: dict[str, Any]) -> None:
        self.platforms[0].restore(state)


class Hierarchy(Servers):
    """HierFAVG (Liu et al., ICC 2020), with each platform weighted by the samples that arrived."""

    def __init__(self, platforms: list[Server], top: Server) -> None:
        self.platforms, self._top = platforms, top
        self._arrived = np.zeros(len(platforms), int)
        self._stepped = np.zeros(len(platforms), int)

    @property
    def weights(self) -> np.ndarray:
        """Between merges, the platforms' mean."""
        models = self.models()
        return np.sum([share * w.astype(float) for w, share in models], axis=0).astype(np.float32)

    def models(self) -> list[tuple[np.ndarray, float]]:
        if not self._arrived.any():
            return [(self._top.weights, 1.0)]
        shares = zip(self.platforms, (self._arrived / self._arrived.sum()).tolist(), strict=True)
        return [(server.weights, share) for server, share in shares if share]

    def step(self, platform: int, updates: Iterator[Update]) -> None:
        before = self._arrived[platform]
        super().step(platform, self._counted(platform, updates))
        self._stepped[platform] += self._arrived[platform] > before

    def merge(self) -> None:
        self._top.step(map(self._update, np.flatnonzero(self._arrived).tolist()))
        for server in self.platforms:
            server.weights = self._top.weights
        self._arrived[:] = self._stepped[:] = 0

    def state(self) -> dict[str, Any]:
        servers = [server.state() for server in (*self.platforms, self._top)]
        return {"servers": servers, "arrived": self._arrived, "stepped": self._stepped}

    def restore(self, state: dict[str, Any]) -> None:
        for server, own in zip((*self.platforms, self._top), state["servers"], strict=True):
            server.restore(own)
        self._arrived, self._stepped = state["arrived"].copy(), state["stepped"].copy()

    def _counted(self, platform: int, updates: Iterator[Update]) -> Iterator[Update]:
        for update in updates:
            self._arrived[platform] += update.samples
            yield update

    def _update(self, platform: int) -> Update:
        base, rounds = self._top.weights, int(self._stepped[platform])
        change = self.platforms[platform].weights.astype(float) - base
        samples = int(self._arrived[platform])
        return self._top.update(
            base, change, user=platform, samples=samples, epochs=rounds, steps=rounds
        )


def make_servers(
    settings: ServerSettings, layout: Layout, weights: np.ndarray, setups: Setups, platforms: int
) -> Servers:
    """With several platforms, the server's optimiser acts on the merges alone."""
    own = settings.aggregator, settings.options
    aggregators = [
        Aggregator("server.aggregator", *own, layout, setups("aggregator", platform))
        for platform in range(platforms)
    ]
    if platforms == 1:
        return Servers(Server(settings, layout, weights, aggregators[0]))

    if settings.merge:
        key, merge = "server.merge", (settings.merge, settings.merge_options)
    else:
        key = "server.aggregator, which also merges the platforms unless server.merge is set"
        merge = ("mean", {}) if _needs_clients(aggregators[0]) else own
    merger = Aggregator(key, *merge, layout, setups("merge"))
    if _needs_clients(merger):
        raise merger.part.fault(
            "needs clients (it has a broadcast, or needs_clients), so it cannot merge platforms"
        )
    servers = [Server(ServerSettings(), layout, weights, each) for each in aggregators]
    return Hierarchy(servers, Server(settings, layout, weights, merger))


def _needs_clients(aggregator: Aggregator) -> bool:
    return aggregator.part.has("broadcast") or aggregator.part.get("needs_clients", False)
