"""A Flower app: softmax regression on generated data. Only `WithPolicy` comes from hapsfl."""

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import FedAvg

from hapsfl.flower import WithPolicy

CENTRES = np.random.default_rng(0).normal(0, 0.05, (10, 2000))
server, client = ServerApp(), ClientApp()


def data(part, size=250):
    rng = np.random.default_rng([1, part])
    labels = rng.integers(10, size=size)
    return CENTRES[labels] + rng.standard_normal((size, 2000), np.float32), labels


def chances(weights, inputs):
    odds = np.exp(inputs @ weights)
    return odds / odds.sum(axis=1, keepdims=True)


def scores(weights, inputs, labels):
    guess = chances(weights, inputs)
    loss = -np.log(guess[np.arange(labels.size), labels]).mean()
    return {"loss": float(loss), "accuracy": float(np.mean(guess.argmax(axis=1) == labels))}


@client.train()
def train(message, context):
    (weights,) = message.content["arrays"].to_numpy_ndarrays()
    inputs, labels = data(1 + context.node_config["partition-id"])
    before = scores(weights, inputs, labels)["loss"]
    for _ in range(context.run_config["local-epochs"]):
        weights -= 0.2 * inputs.T @ (chances(weights, inputs) - np.eye(10)[labels]) / labels.size
    after = scores(weights, inputs, labels)["loss"]
    metrics = MetricRecord({"num-examples": labels.size, "loss_before": before, "loss": after})
    content = RecordDict({"arrays": ArrayRecord([weights]), "metrics": metrics})
    return Message(content, reply_to=message)


@server.main()
def main(grid, context):
    test = data(0, 2000)
    WithPolicy(FedAvg(fraction_evaluate=0)).start(
        grid,
        ArrayRecord([np.zeros((2000, 10), np.float32)]),
        num_rounds=context.run_config["num-server-rounds"],
        evaluate_fn=lambda _, arrays: MetricRecord(scores(*arrays.to_numpy_ndarrays(), *test)),
    )
