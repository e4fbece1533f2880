"""A study that is made longer, and one that is looked at before it ends."""

import shutil
from unittest import mock

import pytest
from pandas.testing import assert_frame_equal

import scenarios
from netsim.errors import InputError
from scenarios.report import write_report
from scenarios.results import storage
from scenarios.studies.plan import load_study
from scenarios.studies.work.local import Machine
from tests.scenarios.small import ROOT, contents
from tests.scenarios.studies.tiny import TINY, run_here

STUDY = TINY | {"seeds": [1, 2], "sweep": {"selection.policy": ["random", "proposed"]}}
LONGER = {"training.rounds": 5, "name": "study", "description": ""}


class Stop(BaseException):
    pass


def stop_before_any_run(study, folder):
    with mock.patch.object(Machine, "perform_all", side_effect=Stop), pytest.raises(Stop):
        scenarios.run_study(study, folder)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return run_here(STUDY, tmp_path_factory.mktemp("short"))


def test_more_rounds_give_the_files_of_a_longer_study_and_fewer_are_refused(short, tmp_path):
    folder = shutil.copytree(short.folder, tmp_path / "grown")
    stop_before_any_run(load_study(STUDY, LONGER), folder)
    assert set(scenarios.Study(folder).so_far().runs.status) == {"unfinished"}

    assert run_here(load_study(STUDY, LONGER), folder).runs.rounds.min() == 5
    run_here(load_study(STUDY, LONGER), tmp_path / "fresh")
    assert contents(folder) == contents(tmp_path / "fresh")
    with pytest.raises(InputError, match=r"training\.rounds"):
        run_here(STUDY, folder)
    assert contents(folder) == contents(tmp_path / "fresh")


def test_a_study_is_reported_while_it_runs(short, tmp_path):
    folder, more = shutil.copytree(short.folder, tmp_path / "study"), STUDY | {"seeds": [1, 2, 3]}
    stop_before_any_run(more, folder)
    so_far, before = scenarios.Study(folder).so_far(), contents(folder)
    assert so_far.runs.status.tolist() == ["complete"] * 4 + ["unfinished"] * 2
    assert so_far.summary["mean"].tolist() == pytest.approx(short.summary["mean"], nan_ok=True)
    assert "UNFINISHED: 4 of 6 runs" in so_far.to_latex()
    with storage.claimed(folder):
        page = write_report(folder).read_text("utf-8")
    assert "Only its 4 complete runs of 6 count" in page
    assert contents(folder).keys() - before.keys() == {"report.html"}
    run_here(more, folder)
    assert not (folder / "report.html").exists()


def test_a_study_of_the_first_release_is_ranked_and_grows(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format_1/study", tmp_path / "study")
    before = scenarios.Study(folder)
    stored = before.runs
    assert set(before.ranking()["selection.policy"]) == {"random", "proposed"}
    assert "Dropouts" in before.to_latex()
    grown = run_here(load_study(folder / "study.toml", {"seeds": [1, 2]}), folder)
    assert_frame_equal(grown.runs[list(stored)][:2], stored, check_dtype=False, check_exact=True)
    old, new = (grown.run(name).scenario for name in grown.runs.run[::2])
    assert new.with_values({"seed": 1, "name": old.name}) == old
    [note] = grown.notes
    assert "different versions of hapsfl" in note


BUDGET = "training.time_budget_s"


def test_a_time_budget_ends_each_run_or_the_study_says_that_it_did_not(tmp_path):
    keys = {"scenario": scenarios.load("smoke", TINY["set"]), "set": {BUDGET: 2.0}}
    keys["sweep"] = {"round.deadline_s": [0.25, 1.0]}
    cut = run_here(load_study(keys, {"training.rounds": 3}), tmp_path)
    assert "1 of the runs ended at training.rounds before" in cut.notes[0]
    study = run_here(keys, tmp_path)
    assert (study.runs.rounds.tolist(), study.runs.duration_s.tolist()) == ([8, 2], [2, 2])
    assert study.notes == []


@pytest.mark.parametrize(
    ("keys", "rounds"),
    [
        ({"set": {BUDGET: 9}}, 100_000),
        ({"sweep": {BUDGET: [5, 9]}}, 100_000),
        ({"sweep": {BUDGET: [5, 9]}, "set": {"training.rounds": 7}}, 7),
        ({"sweep": {BUDGET: [5, "none"]}}, 4),
        ({"variants": {"a": {BUDGET: 9}, "b": {}}}, 4),
    ],
)
def test_only_a_budget_for_all_runs_lifts_their_rounds(tmp_path, keys, rounds):
    plan = load_study({"scenario": "smoke"} | keys)
    (tmp_path / "study.toml").write_text(plan.to_toml())
    runs = plan.runs + load_study(tmp_path / "study.toml").runs
    assert {run.scenario.training.rounds for run in runs} == {rounds}
