"""Time a round of haps_200 in hapsfl, in its first release and in pfl-research.

    python benchmarks/training.py

The round is 80 clients x 250 images x 4 epochs of FedProx, each client's loss before and after,
the average, and a pass over the test images. hapsfl also simulates the network, writes its tables
and saves a checkpoint. Start-up and data loading count for nobody. The contenders take turns on
the same cores, and each ratio is the median of the turns' ratios.

pfl-research computes in float32. It runs as it comes, with a thread a core, and in the first turn
also with a process a core.
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import release
import torch
from rich.console import Console
from rich.table import Table
from timing import ratio
from training_peers import Work, arithmetic_limit, pfl_in_processes, pfl_research, warm_up

import scenarios
from fl.training.machine import usable_precision

OWN = Path(__file__).resolve().with_name("training_models.py")
MODELS = {"cnn": "cnn", "lenet5": "lenet5", "own_cnn": f"{OWN}:small_cnn", "own_mlp": f"{OWN}:mlp"}

#: Two rounds, of which the first warms the workers up.
IN_THE_RELEASE = """
import json, sys, scenarios
keys, workers = json.loads(sys.argv[1]) | {"training.rounds": 2}, int(sys.argv[2])
run = scenarios.run(scenarios.load("haps_200", keys), out="run", workers=workers)
print(run.manifest["host"]["round_s"][-1], run.rounds.received.iloc[-1])
"""

Keys = dict[str, Any]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--models", nargs="+", default=[*MODELS], choices=MODELS)
    parser.add_argument("--clients", type=int, default=80, help="fewer make a quick check")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--cores", type=int, default=min(2, os.cpu_count() or 1))
    options = parser.parse_args()
    if find_spec("pfl") is None:
        parser.error('pfl-research is not installed: pip install ".[bench]"')
    if not 1 <= options.cores <= options.clients or options.turns < 1:
        parser.error("there must be a turn, a core, and a client for each core")
    torch.set_num_threads(options.cores)
    print(", ".join(f"{name} {version(name)}" for name in ("pfl", "torch", "numpy")))
    with pfl_in_processes(options.cores) as in_processes:
        for model in options.models:
            compare(model, options.clients, options.turns, options.cores, in_processes)


def compare(
    model: str,
    clients: int,
    turns: int,
    cores: int,
    in_processes: Callable[[scenarios.Scenario], float],
) -> None:
    keys = {
        "round.deadline_s": 1000,  # so that everyone arrives
        "link.max_retries": 1000,
        "selection.policy": "random",
        "selection.participation": clients / scenarios.load("haps_200").users.count,
        "training.model": MODELS[model],
        "training.rounds": turns + 2,  # the first warms up, and the last would save no checkpoint
        "export.report": False,
    }
    scenario = scenarios.load("haps_200", keys)
    warm_up(work := Work.of(scenario))
    ours = {"float32": keys}
    if model == "cnn" and usable_precision("bfloat16") == "bfloat16":
        ours["bfloat16"] = keys | {"training.precision": "bfloat16"}
    with ExitStack() as stack:
        contenders = {
            f"hapsfl, {precision}": stack.enter_context(hapsfl(its_keys, clients, cores))
            for precision, its_keys in ours.items()
        }
        if model == "cnn":
            contenders[f"hapsfl {release.RELEASE}"] = partial(released, keys, clients, cores)
        contenders["pfl-research"] = partial(pfl_research, work)
        contenders["float32 arithmetic limit"] = partial(arithmetic_limit, work)
        seconds: dict[str, list[float]] = {name: [] for name in contenders}
        for turn in range(turns):
            for name, play in contenders.items():
                seconds[name].append(play())
            if turn == 0:
                seconds["pfl-research, a process a core"] = [in_processes(scenario)]
    samples, epochs = len(work.clients[0][1]), scenario.training.epochs
    print(f"\n{model}: {clients} clients x {samples} images x {epochs} epochs on {cores} cores")
    print(work.source)
    show(seconds, {precision: seconds[f"hapsfl, {precision}"] for precision in ours})


@contextmanager
def hapsfl(keys: Keys, clients: int, cores: int) -> Iterator[Callable[[], float]]:
    """Each call plays the next round of one run."""
    scenario = scenarios.load("haps_200", keys)
    with (
        tempfile.TemporaryDirectory() as folder,
        scenarios.Simulation(scenario, Path(folder, "run"), workers=cores) as simulation,
    ):

        def play() -> float:
            start = time.perf_counter()
            reports = simulation.step().reports
            seconds = time.perf_counter() - start
            require_same_work(sum(report.delivered for report in reports), clients)
            return seconds

        play()
        yield play


def released(keys: Keys, clients: int, cores: int) -> float:
    arguments = "-c", IN_THE_RELEASE, json.dumps(keys), str(cores)
    seconds, trained = release.printed(release.checkout(), *arguments).split()
    require_same_work(int(trained), clients)
    return float(seconds)


def require_same_work(trained: int, clients: int) -> None:
    if trained != clients:
        raise SystemExit(f"Not the same work: hapsfl trained {trained} clients, not {clients}")


def show(seconds: dict[str, list[float]], ours: dict[str, list[float]]) -> None:
    table = Table("", "seconds", *(f"over hapsfl, {precision}" for precision in ours), box=None)
    for name, times in seconds.items():
        table.add_row(name, f"{median(times):.2f}", *(ratio(times, t) for t in ours.values()))
    Console(width=100).print(table)


if __name__ == "__main__":
    main()
