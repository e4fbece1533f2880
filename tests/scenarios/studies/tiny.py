"""A study of a second or two, and a policy through which a test can hold up or break a run."""

import time
from unittest import mock

import numpy as np
import psutil

import scenarios

SCENARIO = """
scenario = "smoke"
{head}
[set]
users.count = 8
traffic.window_s = 5.0
training.rounds = 3
training.enabled = false
export.report = false
{fixed}
[sweep]
{sweep}
"""

#: The same as a dictionary, with one seed.
TINY = {
    "scenario": "smoke",
    "set": {
        "users.count": 8,
        "traffic.window_s": 5.0,
        "training.rounds": 3,
        "training.enabled": False,
        "export.report": False,
    },
}

#: In round 1, it obeys files in the folder `control`, and leaves its process's number there.
POLICY = """
import os, signal, time
from pathlib import Path

class Obedient:
    def __init__(self, control):
        self._control = control

    def select(self, view):
        control = Path(self._control)
        if view.round == 1:
            (control / f"{os.getpid()}.pid").touch()
            if (control / "raise").exists():
                raise ValueError("as ordered")
            if (control / "die").exists() or (control / "die-once").exists():
                (control / "die-once").unlink(missing_ok=True)
                os.kill(os.getpid(), signal.SIGKILL)
            while (control / "hold").exists():
                time.sleep(0.02)
        return view.best(-view.tie_break)
"""


def write_study(folder, head="seeds = [1, 2]", fixed="", sweep=""):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "tiny.toml"
    path.write_text(SCENARIO.format(head=head, fixed=fixed, sweep=sweep), encoding="utf-8")
    return path


def write_obedient_study(folder, control, fixed=""):
    """Two seeds of the obedient policy and of `random`."""
    folder.mkdir(parents=True, exist_ok=True)
    control.mkdir(exist_ok=True)
    (folder / "own.py").write_text(POLICY)
    return write_study(
        folder,
        fixed=f"selection.options.control = '{control}'\n{fixed}",
        sweep='selection.policy = ["own.py:Obedient", "random"]',
    )


def run_here(study, out, **options):
    """`run_study` with no worker process, which takes longer to start than these runs take."""

    def call(processes, function, *arguments):
        return function(processes._bench, *arguments)

    with mock.patch("scenarios.studies.work.processes.Processes.call", call):
        return scenarios.run_study(study, out, workers=1, **options)


def own_everything():
    """A regression study, and its data. In one variant each part is an object from a function."""
    import torch

    class Evens:
        def select(self, view):
            return [0, 2]

    class First:
        def aggregate(self, model, updates):
            return next(iter(updates)).weights

    class OneStep:
        def train(self, model, batches, client):
            inputs, targets = next(iter(batches))
            client.loss(model(inputs), targets).backward()
            torch.optim.SGD(model.parameters(), 0.1).step()

    class Flat:
        def gain_db(self, users, time_s):
            return np.full(len(users), -125.0)

    def line(*shape):
        return torch.nn.Linear(3, 1)

    def huber(outputs, targets):
        return torch.nn.functional.huber_loss(outputs, targets)

    x = np.random.default_rng(0).normal(size=(100, 3))
    y = x @ [1.0, -2.0, 0.5]
    data = scenarios.Data((x[:80], y[:80]), (x[80:], y[80:]), np.split(np.arange(80), [10, 30, 40]))
    shared = {"training.enabled": True, "training.model": line, "training.loss": huber}
    parts = {
        "selection.policy": Evens(),
        "server.aggregator": First(),
        "training.local": OneStep(),
        "channel.model": Flat(),
    }
    variants = {"plain": {}, "own": parts}
    keys = {"set": TINY["set"] | shared, "seeds": [1, 2], "variants": variants, "target_loss": 99}
    return TINY | keys, data


def processes_in_round_one(control):
    return [int(path.stem) for path in control.glob("*.pid")]


def forget_processes(control):
    for path in control.glob("*.pid"):
        path.unlink()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    """The limit only keeps a broken test from hanging."""
    for _ in range(6000):
        if result := condition():
            return result
        time.sleep(0.02)
    raise AssertionError("it never happened")
