"""The default number of workers, on made-up machines of 16 cores and 32 GB."""

import os
from types import SimpleNamespace

import psutil
import pytest

from fl.training import machine

V2, V1 = "0::/pod/box\n", "5:cpu,cpuacct:/docker/box\n4:memory:/docker/box\n"
MACHINES = {
    "no control groups": (None, {}, 16),
    "no limit": (V2, {"cpu.max": "max 100000", "memory.max": "max", "memory.current": "5"}, 16),
    "docker --cpus 2.5": ("0::/\n", {"cpu.max": "250000 100000"}, 3),
    "a parent's quota": (V2, {"pod/cpu.max": "200000 50000", "pod/box/cpu.max": "max 1000"}, 4),
    "version 1": (V1, {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    "version 1, no limit": (V1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "9"}, 16),
    "2 GB, of which 0.5 are in use and 1 is cache": (
        V2,
        {
            "pod/box/memory.max": "2000000000",
            "pod/box/memory.current": "1500000000",
            "pod/box/memory.stat": "anon 500000000\ninactive_file 1000000000\n",
        },
        4,
    ),
    "version 1, full": (
        V1,
        {"memory/memory.limit_in_bytes": "1000", "memory/memory.usage_in_bytes": "1000"},
        1,
    ),
}


@pytest.fixture(autouse=True)
def hardware(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=32 * 10**9))
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)


@pytest.mark.parametrize(("membership", "files", "workers"), MACHINES.values(), ids=MACHINES)
def test_containers(tmp_path, membership, files, workers):
    if membership:
        (tmp_path / "membership").write_text(membership)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine.default_workers() == workers


def test_little_free_memory(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1_100_000_000))
    assert machine.default_workers("cpu") == 3


@pytest.mark.parametrize("device", ["cuda", "cuda:1", "mps"])
def test_an_accelerator_is_not_shared(device):
    assert machine.default_workers(device) == 1
