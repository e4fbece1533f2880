"""The partition and the server, against Flower and closed forms."""

from typing import Any

import numpy as np

from experiments.validation.check import PUBLISHED, Case, Cases, check, published
from fl.aggregation.hierarchy import Servers, make_servers
from fl.data.skew import label_skew
from fl.rounds.settings import FederationSettings
from fl.training.records import Layout

_LAYOUT = Layout(size=1, trainable=1, shapes={"w": (1,)})


@check("Label skew of 200 users", "Second moment of the Dirichlet distribution", "%", sampled=True)
def label_mixes() -> Cases:
    """The mean sum of squared class shares, for CIFAR-10 in the default range of alpha."""
    rng, classes, samples = np.random.default_rng(0), 10, 250
    alpha = np.geomspace(0.01, 80, 200)
    counts = np.array([label_skew(alpha, np.full(classes, 5000), rng) for _ in range(40)])
    ours, expected = ((counts / samples) ** 2).sum(axis=2), (alpha + 1) / (classes * alpha + 1)
    for quarter in np.split(np.arange(alpha.size), 4):
        yield Case(ours[:, quarter].mean(), expected[quarter].mean(), rel=0.03)


@check("Mean, median, trimmed mean, FedAvgM, FedAdam", "Flower 1.42", "%")
def server() -> Cases:
    def models(row: dict[str, Any]) -> list[float]:
        servers, samples, found = _servers(row["keys"], 1), PUBLISHED["client_samples"], []
        for changes in PUBLISHED["client_changes"]:
            _step(servers, 0, changes, samples)
            found.append(servers.weights[0])
        return found

    return published("server", models)


@check("HierFAVG, merged every round", "Flat FedAvg", "%")
def hierarchy() -> Cases:
    """Over four platforms, with a new grouping and new dropouts in each round."""
    rng, servers, flat = np.random.default_rng(0), _servers({}, 4), 1.0
    for _ in range(20):
        arrived = rng.integers(1, 12)
        changes, samples = rng.random(arrived), rng.integers(1, 500, arrived)
        receiver = rng.integers(4, size=arrived)
        for platform in range(4):
            _step(servers, platform, changes[receiver == platform], samples[receiver == platform])
        servers.merge()
        flat += np.average(changes, weights=samples)
        yield Case(servers.weights[0], flat, rel=1e-6)


def _servers(keys: dict[str, Any], platforms: int) -> Servers:
    settings = FederationSettings.model_validate({"server": keys})
    setups = settings.setups(_LAYOUT, np.ones(12, int), seed=0)
    return make_servers(settings.server, _LAYOUT, np.ones(1, np.float32), setups, platforms)


def _step(servers: Servers, platform: int, changes: Any, samples: Any) -> None:
    own = servers.platforms[platform]
    updates = (
        own.update(own.weights, np.array([change]), user=user, samples=int(count))
        for user, (change, count) in enumerate(zip(changes, samples, strict=True))
    )
    servers.step(platform, updates)
