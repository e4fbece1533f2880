import numpy as np
import pytest

from fl.aggregation.server import ServerSettings
from tests.fl.aggregation.servers import server, step_with


def step(of_server, change):
    """One client changes both the parameter and the buffer by this much."""
    return step_with(of_server, {"change": [change, change], "samples": 7})


def test_fedavg_is_the_mean_of_the_models_by_size():
    # Models (5, 3) with 10 samples and (-3, 7) with 30: 5/4 - 9/4 = -1, and 3/4 + 21/4 = 6.
    haps = server()
    sent_out = haps.weights
    clients = {"change": [4, 2], "samples": 10}, {"change": [-4, 6], "samples": 30}
    assert step_with(haps, *clients) == [-1, 6]
    assert sent_out.tolist() == [1, 1]


def test_a_stale_update_is_discounted_but_its_buffers_are_not():
    # The stale client took a variance from 9 to 2. Its change, -7, would make today's 1 negative.
    stale = {"base": np.array([0.0, 9.0]), "change": [4, -7], "discount": 0.5}
    assert step_with(server(), stale) == [1 + 0.5 * 4, 2]


def test_the_learning_rate_scales_only_the_parameters():
    assert step(server(learning_rate=0.25), 4) == [2, 5]


def test_fedavgm_by_hand():
    # v = 4, then 0.5 * 4 + 2 = 4, then 0.5 * 4 - 6 = -4; each step is v / 2.
    haps = server(optimiser="fedavgm", momentum=0.5, learning_rate=0.5)
    assert [step(haps, change) for change in (4, 2, -6)] == [[3, 5], [5, 7], [3, 1]]


def test_fedadam_by_hand():
    # 1: m = 2, v = 4, rate = 2 sqrt(1 - 0.75^2) / (1 - 0.5^2) = 1.763834; step = rate 2 / (2 + 1).
    # 2: m = 2, v = 4, rate = 2 sqrt(1 - 0.75^3) / (1 - 0.5^3) = 1.737932; step = rate 2 / (2 + 1).
    # 3: m = -2, v = 12, rate = 2 sqrt(1 - 0.75^4) / (1 - 0.5^4) = 1.763834; -rate 2 / 4.464102.
    haps = server(
        optimiser="fedadam", learning_rate=2.0, momentum=0.5, variance_decay=0.75, adaptivity=1.0
    )
    models = np.array([step(haps, change) for change in (4, 2, -6)])
    assert models[:, 0] == pytest.approx([2.175889, 3.334511, 2.544281], abs=2e-6)
    assert models[:, 1].tolist() == [5, 7, 1]


def test_fedadam_has_its_own_default_rate():
    # m = 0.1, v = 0.01: 0.01 * sqrt(1 - 0.99^2) / (1 - 0.9^2) * 0.1 / 0.101 = 0.007351.
    assert step(server(optimiser="fedadam"), 1)[0] == pytest.approx(1.007351, abs=1e-6)


@pytest.mark.parametrize("optimiser", ["fedavg", "fedavgm", "fedadam"])
def test_an_empty_round_leaves_no_trace(optimiser):
    idle, busy = server(optimiser=optimiser), server(optimiser=optimiser)
    first = step(idle, 4)
    step_with(idle)
    assert idle.weights.tolist() == first == step(busy, 4)
    assert step(idle, 2) == step(busy, 2)


def test_fedavg_is_a_name_of_the_mean():
    assert ServerSettings(aggregator="FedAvg") == ServerSettings(aggregator="mean")
