"""What earlier versions offered and stored. Add to these lists and folders; never change them."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import fl
import netsim
import scenarios
from scenarios.config.compatibility import RELEASED
from scenarios.results.seals import seal
from scenarios.results.storage import write_manifest
from scenarios.studies.work.shipping import land_run, pack_run
from tests.scenarios.small import contents

FORMATS = sorted(Path(__file__).parent.glob("format_*"))
OFFERED = {
    scenarios: "InputError Run RunError Scenario Study load run run_study Data Harness Simulation",
    fl: "Choice Feedback Policy Report View "
    "Client FedNova Mean Median Mifa Scaffold Selector Setup TrimmedMean Update",
    netsim: "Attempt InputError Network Observation Outcome Task World WorldSettings Cell",
}


@pytest.mark.parametrize("package", OFFERED, ids=lambda package: package.__name__)
def test_public_names_remain(package):
    for name in OFFERED[package].split():
        assert name in package.__all__
        assert getattr(package, name).__name__ == name


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_an_unfinished_run_continues(stored, tmp_path):
    folder = shutil.copytree(stored / "unfinished", tmp_path / "run")
    before = scenarios.Run(folder).rounds
    after = scenarios.run(folder / "scenario.toml", folder).rounds
    assert (len(before), len(after)) == (2, 3)
    assert after.end_s[:2].tolist() == before.end_s.tolist()
    assert after.start_s[2] == before.end_s[1]


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_a_study_opens_and_is_not_run_again(stored, tmp_path):
    folder = shutil.copytree(stored / "study", tmp_path / "study")
    before = scenarios.Study(folder).runs
    written = {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/*.csv")}
    study = scenarios.run_study(folder / "study.toml", folder)
    assert study.runs[list(before)].equals(before)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert len(study.run(before.run[0]).users) == 3


@pytest.fixture
def trained(tmp_path):
    """Runs of 0.1.0 that extend haps_200, with a user's model, data and policy."""
    return shutil.copytree(Path(__file__).parent / "trained_0.1.0", tmp_path / "trained")


def longer(trained, mode, rounds=7):
    return scenarios.load(trained / f"{mode}.toml", {"training.rounds": rounds})


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_killed_run_goes_on_as_0_1_0_would_have_and_says_so(trained, mode, caplog):
    expected = scenarios.Run(trained / f"{mode}_finished")
    run = scenarios.run(trained / f"{mode}.toml", trained / f"{mode}_killed", workers=1)
    for table in ("rounds", "clients", "probes"):
        assert_frame_equal(run.table(table), expected.table(table), rtol=1e-4)
    noted, implied = (r.tasks.set_index(["start_s", "user"]).sort_index() for r in (run, expected))
    assert_frame_equal(noted, implied, check_dtype=False)
    assert "Rounds before 3 of this run are from an earlier hapsfl" in caplog.text
    [change] = run.manifest["continued"]
    assert (run.manifest["format_version"], change["round"], change["results_version"]) == (2, 3, 2)

    assert len(scenarios.run(longer(trained, mode), run.folder, workers=1).rounds) == 7
    assert len(scenarios.run(run.folder / "scenario.toml", run.folder).rounds) == 7


def test_a_finished_run_of_0_1_0_is_taken_as_done_and_left_alone(trained, caplog):
    folder = trained / "async_finished"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = scenarios.run(trained / "async.toml", folder)
    assert "began with an earlier hapsfl" in caplog.text
    assert run.simulated.devices.cycles_per_sample == 0.8e6
    with pytest.raises(scenarios.InputError, match=r"devices\.cycles_per_sample"):
        scenarios.run(run.scenario.with_values({"devices.cycles_per_sample": 1e6}), folder)
    (trained / "own.py").write_text((trained / "own.py").read_text().replace("0.3", "0.4"))
    for scenario in (trained / "async.toml", longer(trained, "async")):
        with pytest.raises(scenarios.InputError, match="has changed"):
            scenarios.run(scenario, folder)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_finished_run_of_0_1_0_grows_by_a_replay_and_loses_nothing(trained, mode):
    folder = trained / f"{mode}_finished"
    before, rounds = contents(folder), len(scenarios.Run(folder).rounds)
    run = scenarios.run(longer(trained, mode), folder, workers=1)
    kept = f"kept_{rounds}_rounds"
    assert run.manifest["replayed"] == {"kept_in": kept, "rounds": rounds, "same_rounds": rounds}
    assert contents(folder / kept) == before
    assert run.rounds.end_s[:rounds].equals(scenarios.Run(folder / kept).rounds.end_s)
    assert (len(run.rounds), run.simulated.devices.cycles_per_sample) == (7, 0.8e6)
    assert len(scenarios.run(longer(trained, mode, 8), folder, workers=1).rounds) == 8


def test_a_replay_that_comes_out_otherwise_says_from_which_round(trained, caplog):
    folder = trained / "sync_finished"
    stored = scenarios.Run(folder)
    stored.rounds.loc[2, "received"] += 1
    stored.rounds.to_csv(folder / "rounds.csv", index=False)
    write_manifest(folder, stored.manifest | {"sha256": seal(folder, stored.manifest["sha256"])})
    run = scenarios.run(longer(trained, "sync"), folder, workers=1)
    assert run.manifest["replayed"]["same_rounds"] == 2
    assert "From round 2 on" in caplog.text


def test_a_replay_may_be_killed_at_any_write(tmp_path, monkeypatch):
    [first, *_] = sorted((FORMATS[0] / "study" / "runs").iterdir())
    out, copies, replace = shutil.copytree(first, tmp_path / "out"), [], Path.replace
    stored = scenarios.Run(out)
    rounds = len(stored.rounds) + 1
    scenario = scenarios.load(first / "scenario.toml", {"training.rounds": rounds})

    def copy_then_replace(partial, path):
        copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
        return replace(partial, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_replace)
        kept = scenarios.run(scenario, out).manifest["replayed"]["kept_in"]
    assert contents(out / kept) == contents(first)
    assert len(copies) > 10
    for copy in copies:
        assert contents(scenarios.run(scenario, copy).folder) == contents(out), copy.name


def test_data_that_0_1_0_may_have_read_otherwise_is_not_blamed_on_the_user(trained):
    folder = trained / "sync_killed"
    manifest = scenarios.Run(folder).manifest
    write_manifest(folder, manifest | {"inputs": manifest["inputs"] | {"data": "0" * 64}})
    with pytest.raises(scenarios.InputError, match="or the way that hapsfl reads it"):
        scenarios.run(trained / "sync.toml", folder, workers=1)


def test_clients_that_cannot_be_replayed_leave_the_folder_as_it_was(trained, monkeypatch):
    folder = trained / "async_killed"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setitem(RELEASED, "channel.atmosphere", "itu")
    with pytest.raises(scenarios.InputError, match="cannot be brought back"):
        scenarios.run(trained / "async.toml", folder, workers=1)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_a_longer_run_from_a_cluster_keeps_the_one_of_0_1_0(tmp_path):
    [first, *_] = sorted((FORMATS[0] / "study" / "runs").iterdir())
    folder, stored = shutil.copytree(first, tmp_path / "here"), scenarios.Run(first)
    scenario = stored.scenario.with_values({"training.rounds": len(stored.rounds) + 1})
    land_run(pack_run(scenarios.run(scenario, tmp_path / "away").folder), folder)
    replayed = scenarios.Run(folder).manifest["replayed"]
    assert replayed["same_rounds"] == len(stored.rounds)
    assert contents(folder / replayed["kept_in"]) == contents(first)


@pytest.mark.parametrize("name", ["planner", "platforms"])
def test_trained_runs_of_0_2_0_continue_and_grow(name, tmp_path):
    trained = shutil.copytree(FORMATS[1] / "trained", tmp_path / "trained")
    expected = scenarios.Run(trained / f"{name}_finished")
    assert len(scenarios.Run(trained / f"{name}_killed").rounds) == 3
    run = scenarios.run(trained / f"{name}.toml", trained / f"{name}_killed", workers=1)
    for table in ("rounds", "clients"):
        assert_frame_equal(run.table(table), expected.table(table), rtol=1e-4)

    ends_s = expected.rounds.end_s.tolist()
    grown = scenarios.run(longer(trained, name), expected.folder, workers=1)
    assert (len(grown.rounds), "replayed" in grown.manifest) == (7, False)
    assert grown.rounds.end_s[:5].tolist() == pytest.approx(ends_s)
