"""What earlier versions offered and stored. Add to these lists and folders; never change them."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import fl
import netsim
import scenarios
from scenarios.config.compatibility import RELEASED

FORMATS = sorted(Path(__file__).parent.glob("format_*"))
OFFERED = {
    scenarios: "InputError Run RunError Scenario Study load run run_study",
    fl: "Choice Feedback Policy Report View",
    netsim: "Attempt InputError Network Observation Outcome Task World WorldSettings",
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

    longer = scenarios.load(trained / f"{mode}.toml", {"training.rounds": 7})
    assert len(scenarios.run(longer, run.folder, workers=1).rounds) == 7
    assert len(scenarios.run(run.folder / "scenario.toml", run.folder).rounds) == 7


def test_a_finished_run_of_0_1_0_is_kept_and_is_not_made_longer(trained, caplog):
    folder = trained / "async_finished"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = scenarios.run(trained / "async.toml", folder)
    assert "began with an earlier hapsfl" in caplog.text
    assert run.simulated.devices.cycles_per_sample == 0.8e6
    with pytest.raises(scenarios.InputError, match=r"0\.1\.0 kept no checkpoint"):
        scenarios.run(scenarios.load(trained / "async.toml", {"training.rounds": 7}), folder)
    with pytest.raises(scenarios.InputError, match=r"devices\.cycles_per_sample"):
        scenarios.run(run.scenario.with_values({"devices.cycles_per_sample": 1e6}), folder)
    (trained / "own.py").write_text((trained / "own.py").read_text().replace("0.3", "0.4"))
    with pytest.raises(scenarios.InputError, match="has changed"):
        scenarios.run(trained / "async.toml", folder)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_clients_that_cannot_be_replayed_leave_the_folder_as_it_was(trained, monkeypatch):
    folder = trained / "async_killed"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setitem(RELEASED, "channel.atmosphere", "spectral")
    with pytest.raises(scenarios.InputError, match="cannot be brought back"):
        scenarios.run(trained / "async.toml", folder, workers=1)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}
