"""The user's own parts and data in a study, as objects and from a script."""

from dataclasses import dataclass

import numpy as np
import pytest

import hapsfl
from scenarios.studies.plan import load_study
from tests.scenarios.small import python
from tests.scenarios.studies.tiny import TINY, own_everything, run_here

SCRIPT = """
import sys, hapsfl
from tests.scenarios.studies.tiny import TINY

class Mine:
    def select(self, view):
        return [{}]

sweep = {{"selection.policy": ["random", "__main__:Mine"]}}
study = hapsfl.run_study(TINY | {{"sweep": sweep}}, sys.argv[1], workers=1)
print(study.run(study.runs.run[1]).clients.user.tolist())
"""


def test_a_scripts_class_runs_in_workers_and_its_edit_is_noticed(tmp_path):
    assert python(SCRIPT.format(5), tmp_path).stdout == "[5, 5, 5]\n"
    assert "has changed since the run" in python(SCRIPT.format(6), tmp_path).stderr


def test_objects_of_one_class_are_told_apart():
    class One:
        def __init__(self, user):
            self.user = user

        def select(self, view):
            return [self.user]

    def labels(*policies):
        return load_study(TINY | {"sweep": {"selection.policy": policies}}).sweep.labels

    assert labels("random", One(1)) == {"selection.policy": ["random", "One"]}
    assert len(set(labels(One(1), One(2))["selection.policy"])) == 2
    with pytest.raises(hapsfl.InputError, match="twice"):
        labels(One(1), One(1))


@pytest.fixture(scope="module")
def regression(tmp_path_factory):
    keys, data = own_everything()
    return run_here(keys, tmp_path_factory.mktemp("own"), data=data)


def test_a_run_of_objects_is_the_run_that_they_give_alone(regression, tmp_path):
    keys, data = own_everything()
    scenario = hapsfl.load("smoke", keys["set"] | keys["variants"]["own"] | {"seed": 1})
    alone = hapsfl.run(scenario, tmp_path, workers=1, data=data)
    plain, own = (regression.run(name) for name in regression.runs.run[:2])
    assert own.rounds.equals(alone.rounds)
    assert own.clients.equals(alone.clients)
    assert not own.rounds.test_loss.equals(plain.rounds.test_loss)


def test_regression_is_named_for_what_it_is(regression):
    runs = regression.runs
    assert runs.final_accuracy.isna().all()
    assert regression.objective == "final_test_loss"
    last = regression.run(runs.run[0]).rounds.iloc[-1]
    assert (runs.final_rmse[0], runs.final_r2[0]) == (last.test_rmse, last.test_r2)
    assert np.isfinite(runs.time_to_target_s).all()
    assert "ccuracy" not in regression.to_latex() + regression._repr_html_()
    assert regression.plot("validation_loss").axes[0].get_ylabel() == "Validation loss (huber)"


@dataclass
class Counting:
    """An engine of one round, whose accuracy is the share of users that answer."""

    bits: int
    name = "counting"

    def inputs(self):
        return {"app": str(self.bits)}

    def run(self, scenario, out, force=False):
        with hapsfl.Harness(scenario, out, engine=self.name, inputs=self.inputs()) as harness:
            sizes = {"download_bits": self.bits, "upload_bits": self.bits, "samples": 1}
            attempts = harness.exchange(range(8), **sizes)
            harness.end_round({"test_accuracy": np.mean([each.delivered for each in attempts])})


def test_another_engine_plays_the_rounds(tmp_path):
    keys = TINY | {"sweep": {"round.deadline_s": [1e-4, 100]}}
    study = run_here(keys, tmp_path, engine=Counting(1000))
    assert (study.runs.final_accuracy.tolist(), study.notes) == ([0, 1], [])
    assert study.plot("accuracy").axes[0].lines[1].get_ydata() == [100]
    with pytest.raises(hapsfl.InputError, match="app has changed"):
        run_here(keys, tmp_path, engine=Counting(2000))
    with pytest.raises(hapsfl.InputError, match="made by counting"):
        run_here(keys, tmp_path)
