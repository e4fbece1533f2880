"""Stepping a run, and giving it parts and data from Python."""

import runpy
import sys

import numpy as np
import pytest

import hapsfl
from hapsfl import InputError, Simulation
from tests.scenarios.runs.test_resume import stopping_before
from tests.scenarios.small import NO_TRAINING, ROOT, contents, run, small


class Lowest:
    def __init__(self, count=3):
        self.count = count

    def select(self, view):
        return view.users[: self.count]


def by_snr(simulation, rounds=99):
    while not simulation.finished and simulation.round < rounds:
        view = simulation.observe()
        simulation.step(view.best(view.snr_db))


@pytest.mark.parametrize("policy", ["random", "power_of_choice"])
def test_stepping_with_the_scenarios_policy_gives_the_files_of_run(tmp_path, policy):
    values = {"selection.policy": policy}
    with Simulation(small(values), tmp_path / "stepped", workers=1) as simulation:
        while not simulation.finished:
            simulation.observe().rng.random(5)
            assert simulation.step().view.round == simulation.round - 1
    whole = run(tmp_path / "run", values)
    assert contents(tmp_path / "stepped") == contents(whole.folder)
    assert simulation.scores.test_accuracy == whole.rounds.test_accuracy.iloc[-1]
    assert simulation.now_s == whole.rounds.end_s.iloc[-1]
    done = Simulation(small(values), whole.folder)
    assert (done.finished, done.round, done.now_s) == (True, 4, simulation.now_s)


def test_without_a_folder_nothing_is_written_and_nothing_differs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = Simulation(small(NO_TRAINING))
    durations = [r.duration_s for _ in range(4) for r in simulation.step().reports]
    assert simulation.finished
    assert not list(tmp_path.iterdir())
    clients = run("out", NO_TRAINING).clients
    assert durations == (clients.end_s - clients.start_s).tolist()
    with pytest.raises(InputError, match="finished"):
        simulation.step()


def test_a_folder_stepped_by_hand_is_never_taken_for_the_policys(tmp_path):
    with Simulation(small(NO_TRAINING), tmp_path / "whole") as simulation:
        by_snr(simulation)
    assert "stepped by hand" in simulation.run.summary()
    with pytest.raises(InputError, match="force=True"):
        Simulation(small(NO_TRAINING), tmp_path / "whole")

    with Simulation(small(NO_TRAINING), tmp_path / "cut") as simulation:
        by_snr(simulation, rounds=2)
    for folder in ("whole", "cut"):
        with pytest.raises(InputError, match="stepped by hand"):
            run(tmp_path / folder, NO_TRAINING)
    with Simulation(small(NO_TRAINING), tmp_path / "cut") as simulation:
        assert simulation.round == 2
        by_snr(simulation)
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")
    assert run(tmp_path / "cut", NO_TRAINING, force=True).driver == "policy"


def test_an_impossible_choice_leaves_the_round_open(tmp_path):
    with Simulation(small(NO_TRAINING), tmp_path) as simulation:
        with pytest.raises(InputError, match="unknown user 10"):
            simulation.step([10])
        simulation.step()
    assert (simulation.run.driver, len(simulation.run.rounds)) == ("policy", 1)


def test_the_tables_hold_what_a_choice_asked(tmp_path):
    with Simulation(small(NO_TRAINING), tmp_path) as simulation:
        simulation.step([])
        simulation.step(hapsfl.Choice([7, 2], deadline_s=50.0, epochs={7: 1, 2: 9}))
    stored = simulation.run
    assert stored.rounds.deadline_s.tolist() == [1.7, 50]
    asked = stored.tasks.merge(stored.clients, on=["round", "user", "start_s"]).set_index("user")
    assert asked.epochs_x.to_dict() == asked.epochs_y.to_dict() == {7: 1, 2: 9}
    assert (asked.deadline_s == 50).all()
    assert (asked.upload_bits == stored.manifest["upload_bits"]).all()


def test_an_object_is_part_of_what_decides_a_run(tmp_path):
    assert run(tmp_path, NO_TRAINING, policy=Lowest()).clients.user.tolist() == [0, 1, 2] * 4
    written = (tmp_path / "clients.csv").stat().st_mtime_ns
    run(tmp_path, NO_TRAINING, policy=Lowest())
    assert (tmp_path / "clients.csv").stat().st_mtime_ns == written
    with pytest.raises(InputError, match=r"code of selection\.policy"):
        run(tmp_path, NO_TRAINING, policy=Lowest(4))
    with pytest.raises(InputError, match="Lowest and not proposed"):
        run(tmp_path, NO_TRAINING)


def test_an_edit_to_an_imported_module_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "chosen.py").write_text("USERS = [3, 7]")
    code = "import chosen\nclass Own:\n  def select(self, view): return chosen.USERS"
    (tmp_path / "own.py").write_text(code)
    own = {"policy": f"{tmp_path}/own.py:Own"}
    run(tmp_path / "out", NO_TRAINING, **own)
    (tmp_path / "chosen.py").write_text("USERS = [4, 8]")
    with pytest.raises(InputError, match="the module chosen"):
        run(tmp_path / "out", NO_TRAINING, **own)
    assert set(run(tmp_path / "out", NO_TRAINING, force=True, **own).clients.user) == {4, 8}


class Dithered:
    """A codec with a memory."""

    calls = 0

    def bits(self, size):
        return 8 * size

    def code(self, change, user):
        self.calls += 1
        return np.round(change, 3 + self.calls % 2)


def test_a_run_with_all_parts_as_objects_continues_on_other_workers(tmp_path):
    def example(file, name):
        return runpy.run_path(f"{ROOT}/examples/{file}.py")[name]

    parts = {
        "policy": example("policy", "Patient")(),
        "aggregator": example("aggregator", "Clipped")(decay=0.8),
        "local": example("local_training", "AdamW")(),
        "channel": example("channel", "Blockage")(),
        "allocator": example("allocator", "ShortestFirst"),
        "codec": Dithered(),
        "model": "linear",
    }
    values = {"link.shared_bandwidth_hz": 1e6, "link.model": "capacity", "round.deadline_s": 4.0}
    whole = run(tmp_path / "whole", values, **parts)
    assert whole.rounds.received.all()
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "cut", values, progress=stopping_before(2), **parts)
    assert contents(run(tmp_path / "cut", values, workers=2, **parts).folder) == contents(
        whole.folder
    )
    assert (parts["codec"].calls, parts["aggregator"].limit) == (0, None)


def line(seed=0):
    x = np.random.default_rng(seed).normal(size=(100, 3))
    y = x @ [1.0, -2.0, 0.5]
    clients = [range(10), range(10, 30), range(30, 60)]
    return hapsfl.Data((x[:60], y[:60]), (x[60:], y[60:]), clients=clients)


def test_own_data_sets_the_users_and_names_the_metrics(tmp_path):
    values = {"selection.participation": 1.0, "training.learning_rate": 0.05}
    result = run(tmp_path / "a", values, data=line(), model="linear")
    assert result.users.samples.tolist() == [10, 20, 30]
    assert result.scenario.users.count == 3
    assert result.rounds.test_accuracy.isna().all()
    assert np.allclose(result.rounds.test_rmse**2, result.rounds.test_loss, rtol=1e-4)
    assert "RMSE" in result.summary()
    assert "accuracy" not in result.summary()
    assert not result.has("classes")

    assert run(tmp_path / "a", values, data=line(), model="linear").finished
    with pytest.raises(InputError, match="the data set"):
        run(tmp_path / "a", values, data=line(1), model="linear")
    with pytest.raises(InputError, match="Data"):
        hapsfl.run(tmp_path / "a/scenario.toml", tmp_path / "b")
    untrained = run(tmp_path / "c", values, NO_TRAINING, data=line(), model="linear")
    assert untrained.clients.latency_s.equals(result.clients.latency_s)


def test_compute_time_follows_the_models_operations_unless_cycles_are_given():
    def sample_s(model, cycles):
        values = {"training.model": model, "devices.cycles_per_sample": cycles}
        view = Simulation(small(NO_TRAINING, values)).observe()
        return view.sample_s * view.cpu_hz

    cnn = 8 * 8 * 32 * 48 + 4 * 4 * 64 * 288 + 1024 * 10
    assert sample_s("cnn", None) == pytest.approx(0.8e6, rel=1e-12)
    assert sample_s("linear", None) == pytest.approx(0.8e6 * 3072 * 10 / cnn)
    assert sample_s("linear", 5e6) == pytest.approx(5e6)


def test_the_example(tmp_path):
    play = runpy.run_path(f"{ROOT}/examples/stepping.py")["play"]
    shares = play(small(NO_TRAINING), tmp_path)
    rounds = hapsfl.Run(tmp_path).rounds
    assert shares == (rounds.received / rounds.selected).tolist()
    assert rounds.deadline_s.nunique() == 4
    assert hapsfl.Run(tmp_path).clients.user.nunique() == 10


@pytest.mark.parametrize("platforms", [1, 2])
def test_what_the_runs_own_parts_have_noted_can_be_read(platforms):
    class Noting(hapsfl.Mean):
        calls = 0

        def aggregate(self, model, updates):
            self.calls += 1
            return super().aggregate(model, updates)

    keys = {"training.model": "linear", "round.deadline_s": 60, "platforms.count": platforms}
    given = {"aggregator": Noting(), "policy": Lowest(2)}
    with Simulation(small(keys, {"server.merge": "mean"}), workers=1, **given) as simulation:
        while not simulation.finished:
            simulation.step()
    parts = simulation.parts
    assert (parts["aggregator"].calls, given["aggregator"].calls) == (4, 0)
    assert parts["policy"].count == 2
