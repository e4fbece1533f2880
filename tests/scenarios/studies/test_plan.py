import subprocess
import sys

import pytest

from netsim.errors import InputError
from scenarios.results.storage import safe_name
from scenarios.studies.plan import load_study
from tests.scenarios.studies.tiny import write_study

SWEEP = '"round.deadline_s" = [4, 8]\nselection.policy = ["Random", "PROPOSED"]'


def names(plan):
    return [run.name for run in plan.runs]


def test_every_combination_is_run_with_every_seed(tmp_path):
    plan = load_study(write_study(tmp_path, sweep=SWEEP))
    scenarios = [run.scenario for run in plan.runs]
    assert [(s.seed, s.round.deadline_s, s.selection.policy) for s in scenarios] == [
        (seed, deadline_s, policy)
        for seed in (1, 2)
        for deadline_s in (4, 8)
        for policy in ("random", "proposed")
    ]
    assert {s.users.count for s in scenarios} == {8}
    assert plan.runs[0].name == "round.deadline_s=4.0-selection.policy=random-seed=1"


@pytest.mark.parametrize(
    ("head", "sweep", "baseline"),
    [
        ("", SWEEP, {"selection.policy": "random"}),
        ("", "round.deadline_s = [8, 4]\ntraining.epochs = [1, 2]", {"round.deadline_s": 8}),
        ('baseline = {"selection.policy" = "Proposed"}', SWEEP, {"selection.policy": "proposed"}),
        ("baseline.round.deadline_s = 8", SWEEP, {"round.deadline_s": 8}),
        ("", "", {}),
    ],
)
def test_baseline(tmp_path, head, sweep, baseline):
    assert load_study(write_study(tmp_path, head, sweep=sweep)).baseline == baseline


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_as_an_editor_saved_it(tmp_path, encoding):
    path = write_study(tmp_path, sweep=SWEEP)
    expected = load_study(path).to_toml()
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_study(path).to_toml() == expected


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/mine.toml").write_text('extends = "smoke"\ntraffic.trace = "packets.csv"')
    path = tmp_path / "study.toml"
    path.write_text('scenario = "base/mine.toml"\nsweep.selection.policy = ["own.py:Mine"]')
    [run] = load_study(path).runs
    assert run.scenario.traffic.trace.path == tmp_path / "base/packets.csv"
    assert run.scenario.selection.policy == f"{tmp_path}/own.py:Mine"
    assert run.group.labels == {"selection.policy": "own.py:Mine"}
    assert run.scenario.seed == 42


def test_the_resolved_file_gives_the_same_runs(tmp_path):
    head = 'seeds = [3]\nrun_reports = false\nbaseline.traffic.trace = "a.csv"'
    plan = load_study(write_study(tmp_path, head, sweep='traffic.trace = ["none", "a.csv"]'))
    (tmp_path / "elsewhere").mkdir()
    (copy := tmp_path / "elsewhere/study.toml").write_text(plan.to_toml())
    again = load_study(copy)
    assert [run.scenario for run in again.runs] == [run.scenario for run in plan.runs]
    assert (again.settings, again.baseline) == (plan.settings, {"traffic.trace.path": "a.csv"})


def test_unlike_values_never_share_a_folder(tmp_path):
    words = ["a b", "a/b", "a_b", "A_B", "../..", "x" * 300, "x" * 301]
    plan = load_study(write_study(tmp_path, "", sweep=f"selection.options.word = {words}"))
    assert len({name.lower() for name in names(plan)}) == len(words)
    assert all(name == safe_name(name) for name in names(plan))


def test_a_run_keeps_its_name_when_the_study_is_rewritten(tmp_path):
    small = load_study(write_study(tmp_path, sweep=SWEEP))
    sweep = 'selection.policy = ["proposed", "fedcs", "random"]\nround.deadline_s = [8.0, 4.0, 0.5]'
    assert set(names(small)) < set(names(load_study(write_study(tmp_path, sweep=sweep))))


@pytest.mark.parametrize(
    ("values", "name", "runs"),
    [
        ({"seeds": [5, 6, 7]}, "tiny-seeds=5+6+7", 12),
        ({"seed": 5}, "tiny-seeds=5", 4),
        ({"round.deadline_s": 6}, "tiny-round.deadline_s=6", 4),
        (
            {"selection.policy": "[fedcs,oort,random]"},
            "tiny-selection.policy=fedcs+oort+random",
            12,
        ),
        ({"users.count": 9}, "tiny-users.count=9", 8),
        ({"target_accuracy": 0.5, "name": "mine"}, "mine", 8),
    ],
)
def test_set(tmp_path, values, name, runs):
    plan = load_study(write_study(tmp_path, sweep=SWEEP), values)
    assert (plan.name, len(plan.runs)) == (name, runs)


def test_set_may_take_the_baseline_out_of_the_sweep(tmp_path):
    path = write_study(tmp_path, 'baseline.selection.policy = "random"', sweep=SWEEP)
    assert load_study(path, {"selection.policy": "oort"}).baseline == {"selection.policy": "oort"}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"head": "seeds = [1, 1]"}, "seeds lists 1 twice"),
        ({"head": "seeds = []"}, "seeds"),
        ({"head": "seeds = [1, -2]"}, "seed = -2"),
        ({"head": "seeds = [1.5]"}, "seeds = 1.5"),
        ({"head": "sedes = [1]"}, "did you mean seeds"),
        ({"head": "target_accuracy = 40"}, "target_accuracy = 40"),
        ({"head": 'baseline = "random"'}, "should be a table"),
        ({"head": "baseline.users.count = 8"}, "users.count is not swept"),
        ({"head": 'baseline.selection.policy = "oort"', "sweep": SWEEP}, "not among the swept"),
        ({"sweep": "round.deadline_s = [4, 4.0]"}, "lists 4.0 twice"),
        ({"sweep": 'selection.policy = ["oort", "Oort"]'}, "lists oort twice"),
        ({"sweep": "round.deadline_s = 4"}, "should be a list"),
        ({"sweep": "round.deadline_s = []"}, "should be a list"),
        ({"sweep": "round.deadline_s = [4, -1]"}, "round.deadline_s = -1"),
        ({"sweep": "round.deadline = [4]"}, "did you mean round.deadline_s"),
        ({"sweep": "selection.options = [{a = 1}]"}, "lists tables"),
        ({"sweep": "users.count = [4, 8]"}, "under both"),
        ({"sweep": "seed = [1, 2]"}, "give the seeds above"),
        ({"sweep": "seeds = [1, 2]"}, r"goes above \[sweep\]"),
        ({"sweep": 'name = ["a", "b"]'}, "cannot be swept"),
        (
            {"sweep": "data.alpha_min = [1, 5]\ndata.alpha_max = [9, 2]"},
            "in the runs with data.alpha_min = 5.0, data.alpha_max = 2.0",
        ),
        (
            {"head": f"seeds = {list(range(5001))}", "sweep": "training.epochs = [1, 2]"},
            r"10,002 runs \(5001 of seeds x 2 of training.epochs\)",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        load_study(write_study(tmp_path, **parts))


def test_a_scenario_is_no_study(tmp_path):
    (path := tmp_path / "one.toml").write_text('extends = "smoke"')
    with pytest.raises(InputError, match="hapsfl run"):
        load_study(path)


def test_planning_imports_nothing_heavy():
    code = "import sys, scenarios.studies.plan; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "torch", "matplotlib", "distributed"} & set(modules)
