"""Groups of one seed hold the same data, or the study says that they do not."""

import json
import shutil
from unittest import mock

import pytest

import scenarios
from hapsfl.cli.study_summary import summary
from netsim import World
from netsim.errors import InputError
from scenarios.report.study.contents import study_overview
from scenarios.studies import runner
from scenarios.studies.plan import load_study
from tests.scenarios.studies.tiny import TINY, run_here

LOSS = "channel.extra_loss_db"
LABELS = ["dirichlet_alpha", "js_divergence"]
UNSWEPT = scenarios.load("smoke", TINY["set"] | {"users.count": 16, "training.rounds": 1})
BASE = {"scenario": UNSWEPT}


def labels(run):
    return run.users[LABELS].values.tolist()


def all_labels(study):
    return [labels(study.run(name)) for name in study.runs.run]


def test_labels_are_those_of_the_unswept_scenario_whatever_changes_the_warm_up(tmp_path):
    changes = [
        {"selection.volume_weight": 1.0},
        {"selection.normalisation": "rank"},
        {"traffic.window_s": 2.0},
        {"link.model": "nr"},
        {LOSS: 16.0},
        {"channel.model": "tr38811", "channel.environment": "dense_urban"},
    ]
    variants = {str(index): values for index, values in enumerate(changes)}
    study = run_here(BASE | {"variants": variants}, tmp_path / "study")
    expected = labels(scenarios.run(UNSWEPT, tmp_path / "unswept", workers=1))
    assert all_labels(study) == [expected] * len(changes)
    assert study.summary.same_data.all()
    assert study.notes == []
    for name, values in zip(study.runs.run, changes, strict=True):
        alone = scenarios.run(UNSWEPT.with_values(values), tmp_path / name, workers=1)
        assert labels(alone) != expected, values

    run = study.run(study.runs.run[4])
    again = scenarios.run(run.folder / "scenario.toml", tmp_path / "again", workers=1)
    for table in run.folder.glob("*.csv"):
        assert (again.folder / table.name).read_bytes() == table.read_bytes()


def test_other_users_get_their_own_labels_and_the_study_says_so(tmp_path):
    sweep = {"users.count": [16, 12], LOSS: [4, 16]}
    study = run_here(BASE | {"sweep": sweep}, tmp_path)
    many, many_weak, few, few_weak = all_labels(study)
    assert (many, few) == (many_weak, few_weak)
    assert study.summary.query("metric == 'rounds'").same_data.tolist() == [1, 1, 0, 0]
    [note] = study.notes
    assert "other data at some values of users.count, so" in note
    assert note in summary(study)
    assert note in study_overview(study).warnings


def test_groups_of_one_network_share_one_world(tmp_path):
    sweep = {"selection.policy": ["random", "traffic"], "link.bandwidth_hz": [1e5, 2e5, 3e5, 4e5]}
    keys = TINY | {"sweep": sweep, "shared_labels": False}
    perform = runner._perform

    def after_the_checks(*arguments):
        made.reset_mock()
        return perform(*arguments)

    with (
        mock.patch("scenarios.runs.worlds.World", wraps=World) as made,
        mock.patch.object(runner, "_perform", after_the_checks),
    ):
        run_here(keys, tmp_path)
    assert made.call_count == 4


def test_the_resolved_file_keeps_the_unswept_value(tmp_path):
    scenario = scenarios.load("smoke", {LOSS: 9})
    plan = load_study({"scenario": scenario, "sweep": {LOSS: [4, 9]}})
    (tmp_path / "study.toml").write_text(plan.to_toml())
    for each in (plan, load_study(tmp_path / "study.toml")):
        assert [run.scenario.labels_from for run in each.runs] == [{LOSS: 9}, {}]


@pytest.fixture(scope="module")
def unshared(tmp_path_factory):
    """A study as 0.1.0 left it: no word of shared labels in its file or its manifest."""
    folder, keys = tmp_path_factory.mktemp("unshared"), BASE | {"sweep": {LOSS: [4, 16]}}
    study = run_here(keys | {"shared_labels": False}, folder)
    manifest = {k: v for k, v in study.manifest.items() if k not in ("shared_labels", "notes")}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    text = (folder / "study.toml").read_text()
    (folder / "study.toml").write_text(text.replace("shared_labels = false", ""))
    return folder, keys


def test_a_study_whose_runs_dealt_their_own_grows_in_that_way(unshared, tmp_path, caplog):
    folder, keys = shutil.copytree(unshared[0], tmp_path / "study"), unshared[1]
    assert "Each run here dealt its own labels" in scenarios.Study(folder).notes[0]
    study = run_here(keys | {"seeds": [42, 43]}, folder)
    assert "and so will any new ones" in caplog.text
    assert not any(study.run(name).scenario.labels_from for name in study.runs.run)
    assert "Each run here dealt its own labels" in study.notes[0]

    with pytest.raises(InputError, match="shared_labels = false and not true"):
        run_here(keys | {"shared_labels": True}, folder)
    strong, weak = all_labels(run_here(keys, folder, force=True))
    assert strong == weak
