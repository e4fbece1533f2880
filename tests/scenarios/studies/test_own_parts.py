"""The user's own parts and data in a study, as objects and from a script."""

import numpy as np
import pytest

import hapsfl
from scenarios.studies.plan import load_study
from tests.scenarios.small import python
from tests.scenarios.studies.tiny import TINY, own_everything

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
    return hapsfl.run_study(keys, tmp_path_factory.mktemp("own"), workers=1, data=data)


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
