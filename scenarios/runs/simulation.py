"""The loop that joins the network to the learning, and saves each round as it ends."""

import time
from pathlib import Path

import numpy as np
import safetensors.numpy

from fl.data.partition import Partition
from fl.federation import Federation
from fl.rounds.learning import Learning
from fl.selection.selector import traffic_score
from netsim.clock.network import Network
from scenarios.results.storage import write_atomically
from scenarios.runs import checkpoint
from scenarios.runs.export import Exporter
from scenarios.runs.folder import CHECKPOINT, MODEL
from scenarios.runs.preparation import Prepared, Progress


def simulate(
    prepared: Prepared, federation: Federation, folder: Path, progress: Progress
) -> list[float]:
    """Run to the end, from the folder's checkpoint if it has one. Gives each round's host time."""
    scenario = prepared.scenario
    saved = checkpoint.load(folder / CHECKPOINT) if (folder / CHECKPOINT).exists() else {}
    export = Exporter(folder, scenario.export, saved.get("lengths", {}))
    network = Network(
        prepared.world,
        on_bins=export.bins if scenario.export.traffic else None,
        on_packets=export.packets if scenario.export.packets else None,
    )
    if saved:
        partition = Partition(**saved["partition"])
        engine = federation.engine(network, partition)
        engine.restore(saved["engine"])
    else:
        progress("Warming up", 0, None)
        partition = federation.partition(_skew_ranking(prepared, network))
        export.users(prepared.world.describe_users(), partition)
        engine = federation.engine(network, partition)

    host_s: list[float] = saved.get("host_s", [])
    samples, js_divergence = partition.samples, partition.js_divergence()
    while not engine.finished:
        progress("Rounds", engine.round, scenario.training.rounds)
        started = time.perf_counter()
        export.round(engine.play_round(), samples, js_divergence)
        network.flush()
        state = {"engine": engine.state(), "partition": vars(partition), "host_s": host_s}
        checkpoint.save(folder / CHECKPOINT, state | {"lengths": export.sync()})
        host_s.append(round(time.perf_counter() - started, 4))

    progress("Rounds", engine.round, engine.round)
    if isinstance(engine.learning, Learning):
        write_atomically(folder / MODEL, safetensors.numpy.save(engine.learning.tensors()))
    return host_s


def _skew_ranking(prepared: Prepared, network: Network) -> np.ndarray:
    """The score that `data.coupling` ties each user's label skew to."""
    scenario = prepared.scenario
    measured = traffic_score(scenario.selection, network.observe())
    rankings = {
        "measured": measured,
        "latent": prepared.world.users.uniformity,
        "none": np.zeros(measured.size),
    }
    return rankings[scenario.data.coupling]
