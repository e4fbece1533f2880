"""A real scheduler and two workers, all on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import PurePath
from types import SimpleNamespace

import psutil
import pytest

from netsim.errors import InputError, RunError
from scenarios.studies.plan import load_study
from scenarios.studies.runner import run_study
from tests.scenarios.small import contents
from tests.scenarios.studies.tiny import (
    has_ended,
    own_everything,
    processes_in_round_one,
    run_here,
    wait_until,
)

pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        def add_worker():
            options = ("--nthreads", "1", "--no-nanny", "--local-directory", tmp_path / "scratch")
            return start("worker", address, *options)

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield SimpleNamespace(address=address, scheduler=scheduler, add_worker=add_worker)


def test_the_same_files_as_at_home_though_a_worker_is_killed(
    undisturbed, control, cluster, tmp_path
):
    inputs, rounds_seen = undisturbed.path.parent, []
    (control / "hold").touch()
    with ThreadPoolExecutor(1) as thread:
        study = thread.submit(
            run_study,
            undisturbed.path,
            tmp_path / "out",
            scheduler=cluster.address,
            progress=lambda task, done, total: "Rounds" in task and rounds_seen.append(done),
        )
        # The files have been shipped once rounds are counted. No worker will see the originals.
        wait_until(lambda: rounds_seen or study.done())
        hidden = inputs.rename(tmp_path / "hidden")
        try:
            workers = {
                worker.pid: worker for worker in (cluster.add_worker(), cluster.add_worker())
            }
            [held, *_] = wait_until(lambda: processes_in_round_one(control))
            wait_until(lambda: any(done % 3 for done in rounds_seen))
            workers[psutil.Process(held).ppid()].kill()
            wait_until(lambda: has_ended(held))
            (control / "hold").unlink()
            study.result()
        finally:
            hidden.rename(inputs)
            if not study.done():
                cluster.scheduler.kill()
    assert contents(tmp_path / "out") == undisturbed.files
    wait_until(lambda: all(map(has_ended, processes_in_round_one(control))))


def test_failures_of_a_run_the_command_and_the_scheduler(undisturbed, control, cluster, tmp_path):
    out, worker = tmp_path / "out", cluster.add_worker()
    (control / "raise").touch()
    study = run_study(undisturbed.path, out, scheduler=cluster.address)
    assert study.runs.status.tolist() == ["failed", "complete"] * 2
    assert all("as ordered" in message for message in study.manifest["failed"].values())

    (control / "raise").rename(control / "hold")
    command = [sys.executable, "-m", "scenarios", "study", undisturbed.path, "--out", out]
    with subprocess.Popen([*command, "--scheduler", cluster.address]) as process:
        try:
            wait_until(lambda: len(processes_in_round_one(control)) == 2)
        finally:
            process.kill()
    wait_until(lambda: all(map(has_ended, processes_in_round_one(control))))
    wait_until(lambda: not list(tmp_path.glob("scratch/**/hapsfl-*")))
    assert worker.poll() is None

    def lose_the_scheduler(task, done, total):
        if "Rounds" in task:
            cluster.scheduler.kill()

    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.raises(RunError, match="was lost"),
    ):
        run_study(undisturbed.path, out, scheduler=cluster.address, progress=lose_the_scheduler)

    (control / "hold").unlink()
    run_study(undisturbed.path, out, workers=1)
    assert contents(out) == undisturbed.files


def test_objects_data_and_tuning_cross_with_no_pickled_path(cluster, tmp_path, monkeypatch):
    """A path from Windows could not be unpickled on a Linux worker."""
    (trace := tmp_path / "packets.csv").write_text("time_s,size_bytes\n0,100\n60,100\n")
    keys, data = own_everything()
    keys["set"]["traffic.trace"] = trace
    keys |= {"seeds": [1], "tuning_seeds": [0]}
    keys["variants"]["own"]["tune"] = {"training.epochs": [1, 2]}
    run_here(keys, tmp_path / "home", data=data)
    cluster.add_worker()
    monkeypatch.setattr(PurePath, "__reduce__", lambda path: 1 / 0)
    study = run_study(keys, tmp_path / "away", scheduler=cluster.address, data=data)
    assert study.manifest["failed"] == {}
    assert contents(tmp_path / "away") == contents(tmp_path / "home")


def test_an_address_that_is_none(undisturbed, tmp_path):
    with pytest.raises(InputError, match="--scheduler"):
        run_study(load_study(undisturbed.path), tmp_path / "out", scheduler="pigeon://127.0.0.1:0")
    assert not (tmp_path / "out").exists()
