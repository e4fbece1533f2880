"""Flower's own strategies over the network."""

import copy
import pickle
import random
import runpy
import time

import numpy as np
import pytest
from flwr.app import Context, RecordDict
from safetensors.numpy import load_file

from hapsfl import InputError, flower, run_study
from hapsfl.flower import internals
from hapsfl.flower.seeding import seeded
from tests.scenarios.small import ROOT, contents, small

ENDLESS = {"round.deadline_s": 1e7}
SHORT = {"round.deadline_s": 5.0}


def model(run):
    return load_file(run.folder / "model.safetensors")["0"]


def arrivals(run):
    delivered = run.clients[run.clients.outcome == "delivered"]
    return [delivered.user[delivered["round"] == index].to_numpy() for index in range(3)]


class PlainGrid:
    """Every message arrives, at once."""

    def __init__(self, client, config):
        own = [{"partition-id": user, "num-partitions": 10} for user in range(10)]
        self.contexts = {
            70 + u: Context(1, 70 + u, own[u], RecordDict(), config) for u in range(10)
        }
        self.client = client

    def get_node_ids(self):
        return list(self.contexts)

    def send_and_receive(self, messages, timeout):
        return [
            self.client(copy.deepcopy(m), self.contexts[m.metadata.dst_node_id]) for m in messages
        ]


@pytest.mark.parametrize("strategy", ["mean", "median", "krum", "private"])
def test_an_endless_deadline_gives_the_model_of_a_plain_grid(app, tmp_path, strategy):
    scenario, folder = small(ENDLESS), app()
    run = flower.run(folder, scenario, tmp_path / "out", run_config={"strategy": strategy})
    assert (run.clients.outcome == "delivered").sum() == 30

    line, config = runpy.run_path(folder / "line.py"), run.manifest["run_config"]
    grid = PlainGrid(line["client"], config)
    with internals.as_server(), seeded(scenario.seed, "server"):
        # Each node draws two numbers, which on our grid do not come from the server's generators.
        send = grid.send_and_receive

        def send_apart(messages, timeout):
            with seeded(0, "nodes"):
                return send(messages, timeout)

        grid.send_and_receive = send_apart
        line["server"](grid, Context(1, 1, {}, RecordDict(), config))
    assert np.array_equal(model(run), line["server"].result.arrays["0"].numpy())
    assert model(run).mean() > 10


@pytest.mark.parametrize("strategy", ["mean", "median", "krum", "private"])
def test_only_those_who_arrived_count(app, tmp_path, strategy):
    run = flower.run(app(), small(SHORT), tmp_path / "out", run_config={"strategy": strategy})
    expected = 0
    for users in arrivals(run):
        assert 3 < users.size < 10
        steps = (users + 1.0) ** 2
        gaps = np.sort((steps[:, None] - steps) ** 2)[:, 1 : max(users.size - 3, 1) + 1]
        expected += {
            "mean": np.average(steps, weights=users + 1),
            "median": np.median(steps),
            "krum": steps[gaps.sum(axis=1).argmin()],
            "private": np.average(np.minimum(steps, 9), weights=users + 1),  # 900 / sqrt(SIZE)
        }[strategy]
    tolerance = 0.5 if strategy == "private" else 1e-9  # Three deviations of the noise's mean.
    assert model(run).mean() == pytest.approx(expected, abs=tolerance)


def test_the_tables_have_real_sizes_and_the_apps_metrics(app, tmp_path):
    scenario = small(ENDLESS)
    run = flower.run(app(), scenario, tmp_path / "out", run_config={"local-epochs": 3})
    updates, evaluations = (run.tasks[run.tasks.kind == kind] for kind in ("update", "evaluation"))
    for bits in (updates.download_bits, updates.upload_bits, evaluations.download_bits):
        assert (bits / 8).between(80_000, 81_500).all()
    assert (evaluations.upload_bits / 8).between(100, 1000).all()
    assert len(run.probes) == 30
    assert (updates.samples == 100 * (updates.user + 1)).all()
    work = run.clients.merge(run.users, on="user")
    ratio = work.compute_s / (3 * 100 * (work.user + 1) * 5e6 / work.cpu_hz)
    assert ratio.between(0.6, 1.7).all()  # Devices are slower at some times than at others.

    rounds = run.rounds
    assert rounds.test_accuracy.tolist() == [0.1, 0.2, 0.3]
    assert rounds.test_loss.tolist() == pytest.approx([55, 110, 165])
    assert rounds.train_calls.tolist() == pytest.approx([1, 2, 3])
    first = rounds.loc[0, ["train_loss", "val_loss", "val_accuracy", "val_pair_1"]]
    assert first.tolist() == pytest.approx([7, 4.5, 0.5, 2])
    assert rounds.end_s[0] == run.probes.end_s[run.probes["round"] == 0].max()
    assert run.metrics["final_accuracy"] == 0.3


def test_a_shorter_timeout_is_the_deadline(app, tmp_path):
    ours = flower.run(app(), small(SHORT), tmp_path / "ours")
    theirs = flower.run(app(), small(ENDLESS), tmp_path / "theirs", run_config={"timeout": 5.0})
    assert theirs.clients.equals(ours.clients)
    assert np.array_equal(model(theirs), model(ours))


def test_two_runs_give_the_same_bytes_and_leave_the_process_as_it_was(app, tmp_path):
    config, sleep = {"strategy": "private", "noise": 1.0}, time.sleep
    folders = [tmp_path / name for name in "abc"]
    for folder, seed in zip(folders, (1, 1, 2), strict=True):
        random.random()
        before = random.getstate()
        flower.run(app(), small(ENDLESS, {"seed": seed}), folder, run_config=config)
        assert (random.getstate(), time.sleep) == (before, sleep)
    first, second, third = map(contents, folders)
    assert first == second
    assert first["model.safetensors"] != third["model.safetensors"]


def test_a_finished_run_is_kept_unless_the_app_has_changed(app, tmp_path):
    folder, out = app(), tmp_path / "out"
    written = (flower.run(folder, small(), out).folder / "rounds.csv").stat().st_mtime_ns
    assert (flower.run(folder, small(), out).folder / "rounds.csv").stat().st_mtime_ns == written
    with pytest.raises(InputError, match="--force"):
        flower.run(folder, small(), out, run_config={"noise": 1.0})
    (folder / "helper.py").write_text("")
    with pytest.raises(InputError, match="--force"):
        flower.run(folder, small(), out)


WRAPPED = """
from hapsfl.flower import WithPolicy
WithPolicy(STRATEGIES["private"](fraction_train=0.3)).start(grid, start(), 3)
"""


@pytest.mark.parametrize(("main", "count"), [(None, 4), (WRAPPED, 3)], ids=["select", "wrapper"])
def test_a_policy_chooses_the_nodes(app, tmp_path, main, count):
    class Fastest:
        def select(self, view):
            assert view.times_selected.sum() == count * view.round
            return view.best(view.cpu_hz)

    scenario = small(ENDLESS, {"selection.policy": Fastest()})
    run = flower.run(app(main), scenario, tmp_path / "out", select=not main)
    fastest = sorted(run.users.nlargest(count, "cpu_hz").user)
    assert [users.tolist() for users in arrivals(run)] == [fastest] * 3
    assert len(run.probes) == 30


@pytest.mark.parametrize("policy", ["proposed", "oort", "power_of_choice", "planner"])
def test_the_built_in_policies_choose(app, tmp_path, caplog, policy):
    run = flower.run(app(), small(ENDLESS), tmp_path / "out", policy=policy)
    assert len(run.rounds) == 3
    assert run.rounds.selected.between(1, 4).all()
    assert ("loss_before" in caplog.text) == (policy in ("proposed", "planner"))
    if policy == "power_of_choice":  # A node's loss is its number.
        for index, users in enumerate(arrivals(run)):
            asked = run.tasks.query(f"kind == 'probe' and round == {index}").user
            assert users.tolist() == sorted(asked)[-4:]


def test_a_study_sweeps_an_app(app, tmp_path):
    engine = pickle.loads(pickle.dumps(flower.App(app(), select=True)))
    study = {"scenario": small(ENDLESS), "sweep": {"selection.policy": ["fedcs", "reliable"]}}
    runs = run_study(study, tmp_path / "study", engine=engine, workers=1).runs
    alone = flower.run(app(), small(ENDLESS), tmp_path / "alone", policy="reliable")
    assert runs.final_test_loss[1] == pytest.approx(alone.rounds.test_loss[2])
    assert runs.final_test_loss.nunique() == 2


def test_a_policy_that_is_not_asked_is_mentioned(app, tmp_path, caplog):
    flower.run(app(), small({"selection.policy": "fedcs"}), tmp_path / "out")
    assert "fedcs had no effect" in caplog.text


OLDER = """
import numpy as np
from flwr.client import ClientApp, NumPyClient
from flwr.server import ServerApp, ServerAppComponents, ServerConfig
from flwr.server.strategy import FedAvg

class Client(NumPyClient):
    def __init__(self, user):
        self.user = user
    def get_parameters(self, config):
        return [np.zeros(100)]
    def fit(self, parameters, config):
        return [parameters[0] + (self.user + 1) ** 2], 100 * (self.user + 1), {"loss": 3.0}
    def evaluate(self, parameters, config):
        return 2.0, 10, {}

def components(context):
    strategy = FedAvg(evaluate_fn=lambda _, weights, __: (float(weights[0][0]), {"accuracy": 50}))
    return ServerAppComponents(strategy=strategy, config=ServerConfig(num_rounds=3))

client = ClientApp(lambda context: Client(context.node_config["partition-id"]).to_client())
server = ServerApp(server_fn=components)
"""


@pytest.mark.parametrize("select", [False, True])
def test_the_older_api(app, tmp_path, select):
    runs = [flower.run(app(module=OLDER), small(SHORT), tmp_path / n, select=select) for n in "ab"]
    run = runs[0]
    steps = [np.average((users + 1) ** 2, weights=users + 1) for users in arrivals(run)]
    assert run.rounds.test_loss.tolist() == pytest.approx(np.cumsum(steps))
    assert run.rounds.selected.tolist() == [4 if select else 10] * 3
    assert run.rounds.loc[2, ["val_loss", "test_accuracy_percent"]].tolist() == [2, 50]
    assert run.clients.groupby("round").start_s.nunique().tolist() == [1, 1, 1]
    assert contents(run.folder) == contents(runs[1].folder)


def test_the_example_learns(tmp_path):
    config = {"num-server-rounds": 3}
    run = flower.run(ROOT / "examples/flower_app", small(SHORT), tmp_path, run_config=config)
    assert run.rounds.test_accuracy.iloc[-1] > 0.3
    assert run.clients.loss_reduction.max() > 0
