"""A round engine on the real network, with times and training that can be worked by hand."""

import math

import numpy as np
import pytest

from fl.aggregation.compression import Codec
from fl.aggregation.hierarchy import make_servers
from fl.data.partition import Partition
from fl.rounds.engine import Engine
from fl.rounds.learning import Learning
from fl.rounds.settings import FederationSettings
from fl.training.records import Evaluation, Layout, Update, bits_of
from netsim import Network
from scenarios.config import keys
from tests.worlds import STEADY, world

#: Links of 10 bits a hertz. A task takes 0.1 s down, 1 ms a sample and epoch, and 0.1 s up.
CLEAN = {**STEADY, "channel.extra_loss_db": 4 + 32.50542 - 10 * math.log10(1023)}
#: Users who differ, on links that fade and lose packets.
ROUGH = {"traffic.window_s": 2.0, "channel.extra_loss_db": 9.0}

_USUAL = {
    "selection.policy": "tests.fl.toys:InOrder",
    "selection.participation": 1.0,
    "round.deadline_s": 10.0,
    "training.epochs": 1,
}


class InOrder:
    def select(self, view):
        return view.users[: view.count]


class Halver:
    """User u wants every weight at 8 (u + 1), and each epoch halves the distance.

    The loss is the squared distance of the first weight. Validation wants it at 100, and the test
    part at 200; accuracy is a hundredth of it.
    """

    layout = Layout(size=50, trainable=50, shapes={"w": (50,)})

    def __init__(self, diverging=()):
        self.diverging, self.jobs = diverging, []

    def train(self, jobs):
        for job in jobs:
            self.jobs.append(job)
            goal = np.nan if job.user in self.diverging else 8.0 * (job.user + 1)
            weights = goal + (job.weights - goal) / 2**job.epochs
            before, after = (float(w[0] - goal) ** 2 for w in (job.weights, weights))
            yield Update(weights, before, after, rms_loss=before, steps=job.epochs)

    def losses(self, weights, rows_per_client):
        return np.array([(weights[0] - 8.0 * (rows[0] + 1)) ** 2 for rows in rows_per_client])

    def evaluate(self, weights, rows):
        return Evaluation((float(weights[0]) - rows[0]) ** 2, float(weights[0]) / 100)


def settings(values):
    return keys.build(FederationSettings, keys.flatten(FederationSettings, values))


def engine(samples, values=None, *, network=CLEAN, trainer=None, counts=None):
    """At round 0, with all weights at 0. `counts` are the users' labels, by default even."""
    chosen, trainer = settings(_USUAL | (values or {})), trainer or Halver()
    net = Network(world(network, {"users.count": len(samples)}))
    layout, weights = trainer.layout, np.zeros(trainer.layout.size, np.float32)
    setups = chosen.setups(layout, np.array(samples), seed=1)
    servers = make_servers(chosen.server, layout, weights, setups, net.platforms)
    learning = Learning(
        trainer,
        servers,
        Codec(chosen.compression, layout, setups("codec")),
        [np.full(count, user) for user, count in enumerate(samples)],
        (np.array([100]), np.array([200])),
        chosen.round,
        bits_of(servers.platforms[0].aggregator.broadcast(weights)),
    )
    counts = np.array(counts or [[count // 2, count // 2] for count in samples])
    return Engine(
        chosen,
        net,
        learning,
        Partition(np.ones(len(samples)), counts),
        download_bits=1_000_000,
        upload_bits=250_000,
        model_bits=1_000_000,
        seed=1,
    )


def weight(of_engine):
    return float(of_engine.learning.server.weights[0])


def outcomes(record):
    return [(c.attempt.user, c.attempt.outcome) for c in record.contributions]


def length_s(record):
    return record.end_s - record.view.time_s


def about(seconds):
    """Equal but for the propagation delay, which is 0.07 ms each way."""
    return pytest.approx(seconds, abs=1e-3)
