"""Variants, and tuning on seeds of its own."""

import shutil

import pandas as pd
import pytest

from netsim.errors import InputError
from scenarios.studies.plan import load_study
from tests.scenarios.small import contents
from tests.scenarios.studies.tiny import TINY, run_here

DEADLINE = "round.deadline_s"


class Fussy:
    """Reaches the most users when `knob` is `liking`."""

    def __init__(self, liking, knob):
        self.count = 8 - 2 * abs(knob - liking)

    def select(self, view):
        return list(range(self.count))


def fussy(liking, **more):
    return {"selection.policy": Fussy, "selection.options.liking": liking} | more


KNOB = "selection.options.knob"
STUDY = TINY | {
    "set": TINY["set"] | {DEADLINE: 1000, "training.rounds": 1},
    "seeds": [1, 2],
    "tuning_seeds": [7, 8],
    "objective": "users_reached",
    "baseline": "pinned",
    "variants": {
        "middle": fussy(2, label=r"$\mu = 2$", colour="teal"),
        "beyond": fussy(4),
        "pinned": fussy(4, tune={KNOB: [1]}),
    },
    "tune": {KNOB: [1, 2, 3]},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run_here(STUDY, tmp_path_factory.mktemp("tuned"))


def test_each_group_gets_its_own_best_and_is_reported_on_the_other_seeds(study):
    columns = ["variant", KNOB, "seed", "users_reached"]
    best = [("middle", 2, 8), ("beyond", 3, 6), ("pinned", 1, 2)]
    assert study.runs[columns].values.tolist() == [
        [variant, knob, seed, reached] for seed in (1, 2) for variant, knob, reached in best
    ]
    assert study.run(study.runs.run[1]).scenario.selection.options == {"liking": 4, "knob": 3}
    row = study.summary.set_index(["variant", "metric"]).loc["middle", "users_reached"]
    assert (row[KNOB], row.n, row.difference) == (2, 2, 6)


def test_tuning_csv_has_every_trial(study):
    trials = pd.read_csv(study.folder / "tuning.csv")
    assert trials.seed.tolist() == [7] * 6 + [8] * 6
    assert trials.users_reached.tolist() == [6, 8, 6, 2, 4, 6] * 2
    assert trials.chosen.tolist() == [0, 1, 0, 0, 0, 1] * 2
    assert study.run(study.tuning.run[0]).scenario.seed == 7


def test_only_a_best_at_the_edge_is_doubted(study):
    [note] = study.notes
    assert f"variant = beyond, the best {KNOB}, 3, is the highest" in note


def test_a_wider_grid_costs_only_its_new_runs(study, tmp_path):
    folder = shutil.copytree(study.folder, tmp_path / "copy")
    before = {path: path.stat().st_mtime_ns for path in folder.glob("*/*/*")}
    wider = run_here(load_study(STUDY, {KNOB: "1,2,3,4,5"}), folder)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert wider.runs[KNOB].tolist() == [2, 4, 1] * 2
    assert wider.notes == []


def test_the_resolved_file_is_the_same_study(study, tmp_path):
    folder = shutil.copytree(study.folder, tmp_path / "copy")
    run_here(folder / "study.toml", folder)
    assert contents(folder) == contents(study.folder)


def test_variants_cross_with_the_sweep_and_overrule_set():
    variants = {"a": {"users.count": 5, "selection.policy": "oort"}, "b": {}}
    plan = load_study(TINY | {"variants": variants, "sweep": {DEADLINE: [1, 2]}})
    scenarios = [run.scenario for run in plan.runs]
    assert [(s.users.count, s.selection.policy, s.round.deadline_s) for s in scenarios] == [
        *((5, "oort", 1), (5, "oort", 2), (8, "proposed", 1), (8, "proposed", 2))
    ]
    assert plan.baseline == {"variant": "a"}
    assert load_study(TINY | {"variants": variants}, {"variant": "b"}).baseline == {"variant": "b"}


TUNED = {"tune": {DEADLINE: [1, 2]}, "tuning_seeds": [0]}


@pytest.mark.parametrize(
    ("keys", "values", "message"),
    [
        (TUNED | {"seeds": [3, 0]}, {}, "seed 0 is in both"),
        (TUNED | {"tuning_seeds": [42]}, {}, "seed 42 is in both"),
        (TUNED, {"seed": 0}, "seed 0 is in both"),
        (TUNED | {"tuning_seeds": []}, {}, "needs seeds of its own"),
        ({"tuning_seeds": [0]}, {}, r"needs a \[tune\]"),
        (TUNED | {"sweep": {DEADLINE: [3]}}, {}, r"under both \[sweep\] and \[tune\]"),
        (TUNED | {"variants": {"a": {DEADLINE: 3}}}, {}, r"alone under \[variants.a.tune\]"),
        (TUNED | {"tune": {DEADLINE: [1, 1.0]}}, {}, "lists 1.0 twice"),
        (TUNED | {"tune": {DEADLINE: [1, -1]}}, {}, "deadline_s = -1"),
        (TUNED | {"tune": {DEADLINE: range(1, 10_001)}}, {}, "10,000 trials"),
        (TUNED | {"objective": "final_acuracy"}, {}, "did you mean final_accuracy"),
        (TUNED | {"objective": "time_to_target_s"}, {}, "needs training"),
        ({"variants": {"a": {"colour": "rde"}}}, {}, "variants.a: colour = 'rde'"),
        ({"variants": {"a": {"label": "$\tau$"}}}, {}, "variants.a: .*read as an escape"),
        ({"variants": {"a": {"label": "$x$, $\nu$"}}}, {}, "variants.a: .*read as an escape"),
        ({"variants": {"a": {}, "b": {"label": "a"}}}, {}, "a and b are both labelled 'a'"),
        ({"variants": {"a": {"round.deadline": 1}}}, {}, "variants.a: .*round.deadline_s"),
        ({"variants": {"a": {}}, "baseline": "b"}, {}, "variant = b is not among"),
        ({"variants": {"a": {DEADLINE: 3}}}, {DEADLINE: 4}, "variant a sets this key"),
        ({"variants": {"lean": {}}}, {"variant": "laen"}, "did you mean lean"),
    ],
)
def test_a_mistake_is_named_before_any_run(tmp_path, keys, values, message):
    with pytest.raises(InputError, match=message):
        run_here(load_study(TINY | keys, values), tmp_path / "out")
    assert not (tmp_path / "out").exists()
