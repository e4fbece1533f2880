"""A Flower app that knows nothing of hapsfl. User u has 100 (u + 1) examples and adds (u + 1)^2."""

import random
import time  # noqa: F401

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import (
    DifferentialPrivacyServerSideFixedClipping,
    FedAvg,
    FedMedian,
    Krum,
)

SIZE = 10_000
STRATEGIES = {
    "mean": FedAvg,
    "median": FedMedian,
    "krum": lambda **options: Krum(num_malicious_nodes=1, **options),
    "private": lambda **options: DifferentialPrivacyServerSideFixedClipping(
        FedAvg(**options), noise_multiplier=0.1, clipping_norm=900, num_sampled_clients=10
    ),
}
server, client = ServerApp(), ClientApp()


def start():
    return ArrayRecord([np.zeros(SIZE)])


def letter(node, kind="train", **options):
    return Message(RecordDict({"arrays": start()}), node, kind, **options)


@client.train()
def train(message, context):
    user = context.node_config["partition-id"]
    memory = context.state.setdefault("memory", ConfigRecord({"calls": 0}))
    memory["calls"] += 1
    (weights,) = message.content.pop("arrays").to_numpy_ndarrays()
    weights += (user + 1) ** 2 + context.run_config["noise"] * (np.random.rand() + random.random())  # noqa: NPY002
    metrics = {"num-examples": 100 * (user + 1), "train_loss": user + 1.0, "calls": memory["calls"]}
    content = {"arrays": ArrayRecord([weights]), "metrics": MetricRecord(metrics)}
    return Message(RecordDict(content), reply_to=message)


@client.evaluate()
def evaluate(message, context):
    user = context.node_config["partition-id"]
    metrics = {"num-examples": 10, "eval_loss": float(user), "eval_acc": 0.5, "pair": [1.0, 2.0]}
    return Message(RecordDict({"metrics": MetricRecord(metrics)}), reply_to=message)


@client.query()
def query(message, context):
    facts = ConfigRecord({"calls": 0, **context.state.get("memory", {}), **context.node_config})
    return Message(RecordDict({"facts": facts}), reply_to=message)


def central(server_round, arrays):
    return MetricRecord({"loss": arrays["0"].numpy()[0].item(), "accuracy": server_round / 10})


@server.main()
def main(grid, context):
    config = context.run_config
    strategy = STRATEGIES[config["strategy"]](min_available_nodes=config["nested.least"])
    server.result = strategy.start(grid, start(), 3, config["timeout"], evaluate_fn=central)
