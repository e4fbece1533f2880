"""Time a round of haps_200 in hapsfl, in pfl-research and in a textbook PyTorch loop.

    python benchmarks/training.py

The round is 80 clients x 250 images x 4 epochs of FedProx, each client's loss before and after,
the average, and a pass over the test images. hapsfl also simulates the network and writes its
tables. Start-up and data loading count for nobody. The contenders take turns on the same cores,
and each ratio is the median of the turns' ratios.
"""

import argparse
import csv
import json
import os
import tempfile
from dataclasses import replace
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import torch
from rich.console import Console
from rich.table import Table
from training_peers import Work, arithmetic_limit, pfl_research, textbook

import scenarios
from fl.data.dataset import load_dataset

PEERS = {
    "pfl-research": pfl_research,
    "textbook loop": textbook,
    "arithmetic limit": arithmetic_limit,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--models", nargs="+", default=["cnn", "lenet5"])
    parser.add_argument("--clients", type=int, default=80, help="fewer make a quick check")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--cores", type=int, default=min(2, os.cpu_count() or 1))
    options = parser.parse_args()
    if find_spec("pfl") is None:
        parser.error('pfl-research is not installed: pip install ".[bench]"')
    torch.set_num_threads(options.cores)
    print(", ".join(f"{name} {version(name)}" for name in ("pfl", "torch", "numpy")))
    for model in options.models:
        compare(model, options.clients, options.turns, options.cores)


def compare(model: str, clients: int, turns: int, cores: int) -> None:
    users = scenarios.load("haps_200").users.count
    everyone_arrives = {"round.deadline_s": 1000, "link.max_retries": 1000}
    cohort = {"selection.policy": "random", "selection.participation": clients / users}
    training = {"training.model": model, "training.rounds": 2}
    scenario = scenarios.load("haps_200", everyone_arrives | cohort | training)
    dataset = load_dataset(scenario.data)
    samples = scenario.data.samples_per_user or len(dataset.train_targets) // users
    work = Work.of(dataset, scenario.training, clients, samples)

    for peer in (pfl_research, textbook):  # imports and first calls
        peer(replace(work, clients=work.clients[:1], test=work.clients[0]))
    seconds: dict[str, list[float]] = {name: [] for name in ("hapsfl", *PEERS)}
    for _ in range(turns):
        seconds["hapsfl"].append(hapsfl(scenario, clients, cores))
        for name, peer in PEERS.items():
            seconds[name].append(peer(work))
    print(
        f"\n{model}: {clients} clients x {samples} images x {scenario.training.epochs} epochs on "
        f"{cores} cores; {dataset.name}, {dataset.origin}"
    )
    show(seconds)


def hapsfl(scenario: scenarios.Scenario, clients: int, cores: int) -> float:
    """The last round of a whole run. The one before it warms the workers up."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        scenarios.run(scenario, out=out, workers=cores)
        with (out / "rounds.csv").open() as file:
            trained = [int(row["received"]) for row in csv.DictReader(file)]
        if set(trained) != {clients}:
            raise SystemExit(f"Not the same work: hapsfl trained {trained} clients, not {clients}")
        return json.loads((out / "manifest.json").read_text())["host"]["round_s"][-1]


def show(seconds: dict[str, list[float]]) -> None:
    table = Table("", "seconds a round", "over hapsfl's", "range of that ratio", box=None)
    for name, times in seconds.items():
        ratios = [theirs / ours for theirs, ours in zip(times, seconds["hapsfl"], strict=True)]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        table.add_row(name, f"{median(times):.2f}", f"{median(ratios):.2f}", spread)
    Console().print(table)


if __name__ == "__main__":
    main()
