"""What earlier versions offered and stored. Add to these lists and folders; never change them."""

import shutil
from pathlib import Path

import pytest

import fl
import netsim
import scenarios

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
