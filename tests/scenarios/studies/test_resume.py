"""However a study is stopped, the same command ends with the files of an undisturbed one."""

import errno
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from netsim.errors import InputError, RunError
from scenarios.studies.runner import run_study
from scenarios.studies.study import Study
from tests.scenarios.small import contents
from tests.scenarios.studies.tiny import has_ended, processes_in_round_one, wait_until


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=lambda stop: stop.name)
def test_stopped_in_the_middle_of_a_run(undisturbed, control, tmp_path, stop):
    (control / "hold").touch()
    command = [sys.executable, "-m", "scenarios", "study", undisturbed.path, "--out", tmp_path]
    with subprocess.Popen([*command, "--workers", "2"], stderr=subprocess.PIPE) as study:
        try:
            # Both seeds of the held policy are now in round 1, and the run between them is done.
            wait_until(lambda: len(processes_in_round_one(control)) == 2)
            with pytest.raises(InputError, match="in use by another"):
                run_study(undisturbed.path, tmp_path)
        finally:
            study.send_signal(stop)
        wait_until(lambda: all(map(has_ended, processes_in_round_one(control))))
        assert b"Traceback" not in study.communicate()[1]
    assert study.returncode != 0
    assert len(list(tmp_path.glob("runs/*/checkpoint.safetensors"))) == 2
    with pytest.raises(InputError, match="run the study again"):
        _ = Study(tmp_path).runs

    (control / "hold").unlink()
    run_study(undisturbed.path, tmp_path, workers=1)
    assert contents(tmp_path) == undisturbed.files


def test_stopped_during_each_write_of_its_own(undisturbed, tmp_path, monkeypatch):
    """A copy made just before a file takes its place is what kill -9 would leave there."""
    out, copies, replace = tmp_path / "out", [], Path.replace
    shutil.copytree(undisturbed.out / "runs", out / "runs")

    def copy_then_replace(partial, path):
        copies.append(shutil.copytree(out, tmp_path / f"{len(copies)}-{path.name}"))
        return replace(partial, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_replace)
        run_study(undisturbed.path, out)
    written = {copy.name.partition("-")[2] for copy in copies}
    assert written == {"manifest.json", "study.toml", "runs.csv", "summary.csv"}
    for copy in copies:
        run_study(undisturbed.path, copy)
        assert contents(copy) == undisturbed.files, copy.name


def test_a_full_disk(undisturbed, finished, monkeypatch):
    replace = Path.replace

    def refuse_the_summary(partial, path):
        if path.name == "summary.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(partial, path)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space left"):
        patch.setattr(Path, "replace", refuse_the_summary)
        run_study(undisturbed.path, finished)
    assert Study(finished).manifest["status"] == "interrupted"
    run_study(undisturbed.path, finished)
    assert contents(finished) == undisturbed.files


def test_a_worker_that_dies_is_replaced(undisturbed, control, tmp_path):
    (control / "die-once").touch()
    run_study(undisturbed.path, tmp_path, workers=1)
    assert len(processes_in_round_one(control)) == 2
    assert contents(tmp_path) == undisturbed.files
