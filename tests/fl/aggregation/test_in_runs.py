"""The parts in whole runs, with real training."""

import runpy
import signal

import numpy as np
import pytest
from safetensors.numpy import load_file

import hapsfl
from tests.scenarios.small import NO_TRAINING, ROOT, contents, python, run, small

SCAFFOLD = {"server.aggregator": "scaffold", "training.local": "scaffold"}
ASYNC = {"round.mode": "async", "round.buffer": 2}
EXAMPLE = ROOT / "examples" / "aggregator.py"


class Noisy:
    """A codec that draws random numbers."""

    def start(self, setup):
        self.rng = setup.rng

    def bits(self, size):
        return 4 * size

    def code(self, change, user):
        return change * self.rng.uniform(0, 2, change.size)


@pytest.mark.parametrize(
    "values",
    [
        SCAFFOLD | ASYNC | {"compression.method": "top_k"},
        {"server.aggregator": "fednova", "round.partial_work": True, "round.deadline_s": 1.2},
        {"server.aggregator": "mifa", "server.optimiser": "fedavgm"},
        {"server.aggregator": "median", "compression.method": Noisy()},
        {"server.aggregator": "trimmed_mean", "server.options.trim": 0.3} | ASYNC,
        {"server.aggregator": f"{EXAMPLE}:Clipped"},
        {"server.aggregator": f"{EXAMPLE}:Clipped", "platforms.count": 3, "round.edge_rounds": 2},
    ],
    ids=["scaffold", "fednova", "mifa", "median", "trimmed_mean", "own", "platforms"],
)
def test_a_run_stopped_after_every_round(tmp_path, values):
    scenario = small(values, {"training.rounds": 3, "training.epochs": 2})
    assert hapsfl.run(scenario, tmp_path / "whole", workers=1).rounds.received.sum() > 3
    for _ in range(3):
        with hapsfl.Simulation(scenario, tmp_path / "cut", workers=1) as simulation:
            simulation.step()
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


@pytest.mark.parametrize(
    "values", [SCAFFOLD | ASYNC, {"platforms.count": 2, "round.edge_rounds": 2}], ids=str
)
def test_a_finished_run_grows_to_the_tables_of_a_longer_one(tmp_path, values):
    values = values | {"training.epochs": 1}
    run(tmp_path / "grown", values, {"training.rounds": 3})
    grown, whole = (run(tmp_path / name, values).folder for name in ("grown", "whole"))
    for name in ("rounds.csv", "clients.csv", "model.safetensors"):
        assert (grown / name).read_bytes() == (whole / name).read_bytes()


SCRIPT = """
import os, signal, sys
import hapsfl
from tests.scenarios.small import small

class Mine(hapsfl.Scaffold):
    def aggregate(self, model, updates):
        return {k: 0.99 * v for k, v in super().aggregate(model, updates).items()}

def progress(task, done, total):
    if (task, done) == ("Rounds", int(sys.argv[3])):
        os.kill(os.getpid(), signal.SIGKILL)

scenario = small({"training.local": "scaffold", "server.aggregator": Mine()})
if __name__ == "__main__":
    hapsfl.run(scenario, sys.argv[1], workers=int(sys.argv[2]), progress=progress)
"""


def test_a_scripts_own_scaffold_is_killed_on_two_workers_and_continued_on_one(tmp_path):
    assert python(SCRIPT, tmp_path / "cut", 2, 2).returncode == -signal.SIGKILL
    exec(SCRIPT, scope := {"__name__": "__mp_main__"})
    played = []
    hapsfl.run(
        scope["scenario"], tmp_path / "cut", workers=1, progress=lambda *told: played.append(told)
    )
    hapsfl.run(scope["scenario"], tmp_path / "whole", workers=1)
    assert ("Rounds", 0, 4) not in played
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


@pytest.mark.parametrize("layer", [{}, NO_TRAINING])
def test_scaffold_sends_twice_the_bits_both_ways(tmp_path, layer):
    manifest = run(tmp_path, SCAFFOLD, layer, {"training.rounds": 1}).manifest
    assert (manifest["download_bits"], manifest["upload_bits"]) == (64 * 30_506, 64 * 30_506)


def slope_after(tmp_path, values, scales, epochs):
    """Client 0 has y = x and client 1 has y = 5 x, each at x = +-scale."""
    x = np.array([[-1], [1], [-1], [1]], np.float32) * np.repeat(scales, 2)[:, None]
    y = x[:, 0] * [1, 1, 5, 5]
    data = hapsfl.Data((x, y), (x, y), [[0, 1], [2, 3]], task="regression", standardise=False)
    usual = {"training.model": "linear", "training.momentum": 0.0, "training.proximal": 0.0}
    scenario = small(usual, {"training.rounds": 40, "round.deadline_s": 99.0}, values)
    with hapsfl.Simulation(scenario, tmp_path, data=data, workers=1) as simulation:
        while not simulation.finished:
            simulation.step(hapsfl.Choice([0, 1], epochs=dict(enumerate(epochs))))
    tensors = load_file(tmp_path / "model.safetensors")
    return next(tensor.item() for name, tensor in tensors.items() if name.endswith("weight"))


def test_scaffold_finds_the_pooled_optimum_from_which_fedavg_drifts(tmp_path):
    # The pooled least squares give (1 + 9 * 5) / (1 + 9) = 4.6.
    rate = {"training.learning_rate": 0.02}
    assert slope_after(tmp_path / "mean", rate, (1, 3), (10, 10)) < 4.1
    slope = slope_after(tmp_path / "scaffold", rate | SCAFFOLD, (1, 3), (10, 10))
    assert slope == pytest.approx(4.6, abs=1e-3)


def test_fednova_does_not_favour_the_client_that_trains_longer(tmp_path):
    # The optimum is 3. With 1 and 4 small steps, FedAvg tends to about (1 + 4 * 5) / 5 = 4.2.
    rate = {"training.learning_rate": 0.005, "server.learning_rate": 10.0}
    assert slope_after(tmp_path / "mean", rate, (1, 1), (1, 4)) == pytest.approx(4.2, abs=0.02)
    nova = rate | {"server.aggregator": "fednova"}
    assert slope_after(tmp_path / "nova", nova, (1, 1), (1, 4)) == pytest.approx(3, abs=0.02)


def test_the_example_cuts_a_long_change():
    # The lengths are 1, 2 and 100, so the last is cut to the median of 2.
    clipped, model = runpy.run_path(str(EXAMPLE))["Clipped"](), {"w": np.zeros(1)}
    changes = [{"w": np.array([length])} for length in (1.0, 2.0, 100.0)]
    updates = [hapsfl.Update(user=0, samples=5, weights=c, change=c) for c in changes]
    assert clipped.aggregate(model, updates)["w"] == pytest.approx([5 / 3])
