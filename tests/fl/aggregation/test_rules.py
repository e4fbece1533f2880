"""Each built-in aggregator against a case worked by hand, and against Flower where it has one."""

import os

import numpy as np
import pytest

from fl import FedNova, Mean, Median, TrimmedMean, Update
from netsim import InputError
from tests.fl.aggregation.servers import server, step_with

PLAIN_SGD = {"training.momentum": 0.0, "training.proximal": 0.0}
SCAFFOLD = {"server.aggregator": "scaffold", "training.local": "scaffold"}


def changes(*values):
    return [{"change": [value, -value], "samples": 10**i} for i, value in enumerate(values)]


def test_the_median_by_hand():
    assert step_with(server(aggregator="median"), *changes(1, 900, 4)) == [1 + 4, 1 - 4]
    assert step_with(server(aggregator="median"), *changes(1, 900, 4, 2)) == [1 + 3, 1 - 3]


@pytest.mark.parametrize(("trim", "mean"), [(0.2, (1 + 2 + 6) / 3), (0.19, 809 / 5), (0.4, 2)])
def test_the_trimmed_mean_by_hand(trim, mean):
    haps = server({"server.options.trim": trim}, aggregator="trimmed_mean")
    assert step_with(haps, *changes(1, 900, 6, 2, -100)) == pytest.approx([1 + mean, 1 - mean])


def test_half_cannot_be_trimmed():
    with pytest.raises(InputError, match=r"server\.options.*below 0\.5"):
        server({"server.options.trim": 0.5}, aggregator="trimmed_mean")


def test_fednova_by_hand():
    # Steps 2 and 10, shares 1/4 and 3/4: tau_eff = 8. The changes a step are 2 and -1, whose mean
    # is -1/4, so the move is -2 where FedAvg's is -6.5. The buffer takes that plain mean.
    quick = {"change": [4, 4], "samples": 10, "steps": 2}
    slow = {"change": [-10, -10], "samples": 30, "steps": 10}
    assert step_with(server(PLAIN_SGD, aggregator="fednova"), quick, slow) == [1 - 2, 1 - 6.5]


@pytest.mark.parametrize("steps", [1, 7, 40])
def test_fednovas_work_is_the_papers_for_momentum_and_for_a_proximal_term(steps):
    def work(values):
        nova = server(PLAIN_SGD | values, aggregator="fednova").aggregator.part.target
        return nova.work(steps)

    rho, alpha = 0.9, 0.1 * 0.5
    with_momentum = (steps - rho * (1 - rho**steps) / (1 - rho)) / (1 - rho)
    assert work({"training.momentum": rho}) == pytest.approx(with_momentum)
    proximal = {"training.learning_rate": 0.1, "training.proximal": 0.5}
    assert work(proximal) == pytest.approx((1 - (1 - alpha) ** steps) / alpha)
    assert work(proximal | {"server.options.proximal": 0.0}) == steps


def test_fednova_with_equal_steps_is_the_mean():
    clients = [client | {"steps": 32} for client in changes(1, 5, -2)]
    assert step_with(server(aggregator=FedNova), *clients) == step_with(server(), *clients)


def test_mifa_by_hand():
    # The users hold 0.1, 0.3 and 0.6 of the data. User 1's change counts while it is away.
    haps = server(aggregator="mifa")
    first = {"change": [10, 2], "samples": 10}, {"change": [-20, 6], "samples": 30}
    assert step_with(haps, *first) == pytest.approx([1 + 1 - 6, 1 + 5])
    assert step_with(haps, {"change": [30, 1]}) == pytest.approx([-4 + 3 - 6, 6 + 1])
    assert step_with(haps, {"change": [5, 1], "user": 2}) == pytest.approx([-7 + 3 - 6 + 3, 8])


def test_scaffolds_server_by_hand():
    # x moves by the mean of those who arrived, and c by their share of all: 0.1 * 8 - 0.3 * 2.
    haps = server(SCAFFOLD)
    assert haps.aggregator.broadcast(haps.weights) == {"w": 0}
    one = {"change": [4, 0], "samples": 10, "extra": {"w": np.float32([8])}}
    two = {"change": [-4, 0], "samples": 30, "extra": {"w": np.float32([-2])}}
    assert step_with(haps, one, two) == [1 - 2, 1]
    assert haps.aggregator.broadcast(haps.weights) == pytest.approx({"w": 0.2})


@pytest.mark.parametrize("clients", [1, 4, 11])
def test_against_flower(clients):
    os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")
    flower = pytest.importorskip("flwr.server.strategy.aggregate")
    rng = np.random.default_rng(clients)
    model = {"a": np.zeros((3, 4), np.float32), "b": np.zeros(5, np.float32)}
    updates = []
    for user in range(clients):
        weights = {name: rng.normal(size=t.shape).astype(np.float32) for name, t in model.items()}
        samples = int(rng.integers(1, 99))
        updates.append(Update(user=user, samples=samples, weights=weights, change=weights))
    results = [(list(update.weights.values()), update.samples) for update in updates]
    for ours, theirs in [
        (Mean(), flower.aggregate(results)),
        (Median(), flower.aggregate_median(results)),
        (TrimmedMean(0.25), flower.aggregate_trimmed_avg(results, 0.25)),
    ]:
        for tensor, expected in zip(ours.aggregate(model, updates).values(), theirs, strict=True):
            np.testing.assert_allclose(tensor, expected, atol=1e-6)
