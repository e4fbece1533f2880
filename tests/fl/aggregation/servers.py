"""A server whose updates are written out by hand."""

import numpy as np

from fl.aggregation.hierarchy import make_servers
from fl.training.records import Layout
from tests.fl.toys import settings

#: One trainable parameter and one buffer.
LAYOUT = Layout(size=2, trainable=1, shapes={"w": (1,), "b": (1,)})


def servers(values, platforms=1, samples=(10, 30, 60), layout=LAYOUT, start=1.0):
    chosen = settings(values)
    setups = chosen.setups(layout, np.array(samples), seed=0)
    weights = np.full(layout.size, start, np.float32)
    return make_servers(chosen.server, layout, weights, setups, platforms)


def server(values=None, **of_server):
    return servers({f"server.{k}": v for k, v in of_server.items()} | (values or {})).platforms[0]


def updates(of_server, *clients):
    for user, client in enumerate(clients):
        fields = {"base": of_server.weights, "user": user, "samples": 10} | client
        yield of_server.update(**fields | {"change": np.array(fields["change"], float)})


def step_with(of_server, *clients):
    of_server.step(updates(of_server, *clients))
    return of_server.weights.tolist()
