"""Neither the workers nor an interruption changes a byte."""

import errno
import json
import math
import os
import shutil
import signal

import pytest

from scenarios import InputError, Run, RunError
from scenarios.results import storage
from scenarios.runs import runner
from tests.scenarios.small import NO_TRAINING, ROOT, contents, python, run, small

CHURN = {"availability.mean_online_s": 4.0, "availability.mean_offline_s": 1.0}
RAIN = {"rain.cells": 3, "rain.mean_wet_s": 2.0, "rain.mean_dry_s": 2.0}
KA_BAND = {"channel.carrier_hz": 30e9, "channel.user_gain_dbi": 23.5}
ASYNC = {"round.mode": "async", "round.buffer": 2, "training.rounds": 6}
BEST_EFFORT = {"link.delivery": "best_effort", "channel.extra_loss_db": 10.0}

MECHANISMS = {
    "plain": {"export.packets": True},
    "urban": {"channel.model": "tr38811", "link.model": "nr", "link.bandwidth_hz": 1e6},
    "rain": RAIN | KA_BAND,
    "shared band": {"link.shared_bandwidth_hz": 600e3, "round.deadline_s": 3.0},
    "churn and battery": CHURN | {"devices.battery_j": 1.5},
    "adaptive deadline": {"round.deadline_quantile": 0.7},
    "over-selection": {"round.over_selection": 1.5},
    "partial work": {"round.partial_work": True, "round.deadline_s": 1.2},
    "best effort": BEST_EFFORT | {"compression.method": "int8"},
    "top-k and adam": {"compression.method": "top_k", "server.optimiser": "fedadam"},
    "half and momentum": {"compression.method": "half", "server.optimiser": "fedavgm"},
    "async": ASYNC | {"export.packets": True},
    **{name: {"selection.policy": name} for name in ("oort", "power_of_choice", "fedcs", "oracle")},
    "reliable": {"selection.policy": "reliable", "selection.reliable.min_clients": 2},
    "planner": {"selection.policy": "planner", "link.shared_bandwidth_hz": 600e3},
    "own policy": {"selection.policy": f"{ROOT}/examples/policy.py:Patient"},
}
TOGETHER = {
    "async": ASYNC | CHURN | RAIN | KA_BAND | BEST_EFFORT | {"selection.policy": "oort"},
    "sync": {"round.over_selection": 1.5, "selection.policy": "power_of_choice"},
}
for values in TOGETHER.values():
    values |= MECHANISMS["top-k and adam"] | MECHANISMS["shared band"] | MECHANISMS["urban"]
    values |= {"link.shared_bandwidth_hz": 2e6, "round.partial_work": True}
    values |= {"round.deadline_quantile": 0.9, "devices.battery_j": 4.0, "export.packets": True}

BEAMS = {"access.beams": 7, "access.reuse": 3, "access.interference": True, "link.model": "nr"}
BEAMS |= {"link.shared_bandwidth_hz": 6e6, "link.bandwidth_hz": 2e6, "round.deadline_s": 3.0}
MOVING = {"mobility.model": "waypoint", "channel.speed_m_s": 300.0, "users.radius_m": 8e3}
MOVING |= {
    "channel.model": "tr38811",
    "channel.environment": "rural",
    "handover.hysteresis_db": 0.5,
}
AIR = BEAMS | MOVING | CHURN | {"downlink.model": "broadcast", "access.target_power_dbm": -80.0}
NEW = {
    "async on the air": AIR
    | ASYNC
    | {"access.allocator": "proportional_fair", "server.aggregator": "mifa"}
    | {"data.partition": "quantity", "compression.method": "int8", "training.model": "linear"},
    "three platforms": AIR
    | {"platforms.count": 3, "platforms.spacing_m": 6e3, "platforms.circle_radius_m": 500.0}
    | {"round.edge_rounds": 2, "access.allocator": "min_latency", "server.aggregator": "fednova"}
    | {"round.partial_work": True, "selection.policy": "oort", "training.model": "linear"},
    "scaffold on the air": AIR
    | {"server.aggregator": "scaffold", "training.local": "scaffold", "training.model": "linear"}
    | {"data.partition": "shards", "round.over_selection": 1.5},
}


def stopping_before(round_index):
    def progress(task, done, total):
        if (task, done) == ("Rounds", round_index):
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    "values",
    [*MECHANISMS.values(), *TOGETHER.values(), *NEW.values()],
    ids=[*MECHANISMS, "all async", "all sync", *NEW],
)
def test_a_run_stopped_after_every_round(tmp_path, values):
    whole = run(tmp_path / "whole", values)
    assert whole.rounds.received.sum() > 0
    for round_index in range(len(whole.rounds) + 1):
        with pytest.raises(KeyboardInterrupt):
            run(
                tmp_path / "cut",
                values,
                progress=stopping_before(round_index),
                save_every_s=math.inf,
            )
    rounds_played = []
    run(tmp_path / "cut", values, progress=lambda task, done, total: rounds_played.append(done))
    assert 0 not in rounds_played
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


@pytest.mark.parametrize(
    "values",
    [{}, *TOGETHER.values(), NEW["scaffold on the air"]],
    ids=["plain", *TOGETHER, "scaffold"],
)
def test_two_workers(tmp_path, values):
    one, two = (run(tmp_path / str(workers), values, workers=workers) for workers in (1, 2))
    assert two.manifest["host"]["workers"] == 2
    assert contents(two.folder) == contents(one.folder)


#: A process for each sync to the disk. It is killed there, with half of the last write lost.
KILLER = """
import itertools, os, signal, sys
import scenarios, scenarios.runs.runner

def run_until(count):
    syncs = itertools.count()
    def sync(descriptor):
        if next(syncs) == count:
            size = os.fstat(descriptor).st_size
            os.ftruncate(descriptor, size - min(size // 2, 7) * size_grew(descriptor, size))
            os.kill(os.getpid(), signal.SIGKILL)
        sizes[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size
    sizes = {}
    size_grew = lambda descriptor, size: size > sizes.get(os.fstat(descriptor).st_ino, 0) + 7
    os.fsync = sync
    scenarios.run(sys.argv[1], f"{sys.argv[2]}/{count}")

for count in itertools.count():
    if not os.fork():
        run_until(count)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.wait()[1])
    if status != -signal.SIGKILL:
        sys.exit(status)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs fork and kill -9")
def test_a_run_killed_during_each_write(tmp_path):
    layers = NO_TRAINING, {"training.rounds": 2, "export.packets": True}
    expected = contents(run(tmp_path / "whole", *layers).folder)
    (tmp_path / "s.toml").write_text(small(*layers).to_toml())
    killer = python(KILLER, tmp_path / "s.toml", tmp_path / "killed")
    assert killer.returncode == 0, killer.stderr
    folders = list((tmp_path / "killed").iterdir())
    assert len(folders) > 15
    for folder in folders:
        assert contents(run(folder, *layers).folder) == expected, folder.name


@pytest.mark.parametrize(("every_s", "saved"), [(0, 3), (math.inf, 1)])
def test_a_kill_between_checkpoints_loses_only_time(tmp_path, every_s, saved):
    def copy_as_if_killed(task, done, total):
        if (task, done) == ("Rounds", 3):
            shutil.copytree(tmp_path / "whole", tmp_path / "killed")

    expected = contents(run(tmp_path / "usual", TOGETHER["async"]).folder)
    run(tmp_path / "whole", TOGETHER["async"], progress=copy_as_if_killed, save_every_s=every_s)
    assert len(Run(tmp_path / "killed").rounds) == saved
    run(tmp_path / "killed", TOGETHER["async"])
    assert contents(tmp_path / "killed") == contents(tmp_path / "whole") == expected


@pytest.mark.parametrize("room", [2, 5, 12, 17, 31, 32, 33])
def test_a_full_disk(tmp_path, monkeypatch, room):
    monkeypatch.setattr(runner, "SAVE_EVERY_S", 0)
    expected, syncs = contents(run(tmp_path / "whole").folder), iter(range(room))

    def sync(descriptor):
        if next(syncs, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(RunError, match="No space left"):
            run(tmp_path / "full")
    assert contents(run(tmp_path / "full").folder) == expected


def test_a_changed_input_is_not_continued(tmp_path):
    (tmp_path / "link.up").write_text("1\n2\n3\n")
    layers = NO_TRAINING, {"link.trace": tmp_path / "link.up"}
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "out", *layers, progress=stopping_before(2))
    (tmp_path / "link.up").write_text("1\n2\n4\n")
    with pytest.raises(InputError, match=r"link\.trace\.path has changed"):
        run(tmp_path / "out", *layers)
    assert len(run(tmp_path / "out", *layers, force=True).rounds) == 4


def test_a_checkpoint_has_a_version_and_damage_is_named(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, NO_TRAINING, progress=stopping_before(2))
    content = (tmp_path / "checkpoint.safetensors").read_bytes()
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
    assert header["__metadata__"] == {"format_version": "2"}

    (tmp_path / "checkpoint.safetensors").write_bytes(content.replace(b'ion":"2"', b'ion":"9"'))
    with pytest.raises(InputError, match="format version 9"):
        run(tmp_path, NO_TRAINING)
    (tmp_path / "checkpoint.safetensors").write_bytes(content[:-100])
    with pytest.raises(InputError, match="damaged"):
        run(tmp_path, NO_TRAINING)


def test_a_folder_in_use_is_refused(tmp_path):
    with storage.claimed(tmp_path), pytest.raises(InputError, match="in use"):
        run(tmp_path, NO_TRAINING)
