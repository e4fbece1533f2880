"""What this machine or container offers to training: cores, memory and instructions."""

import ctypes
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

#: The memory of a worker that has loaded torch and trains `cnn`.
WORKER_BYTES = 345_000_000

_KEPT_BYTES = 30_000_000

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def default_workers(device: str = "cpu") -> int:
    """One for each core that we may use, as memory allows. An accelerator gets a single one."""
    if device.partition(":")[0] != "cpu":
        return 1
    return max(min(usable_cores(), free_bytes() // WORKER_BYTES), 1)


def usable_cores() -> int:
    """The cores that this process may run on, within any CPU quota, which is rounded up."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _groups("cpu"):
        match _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period] if quota > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)


def free_bytes() -> int:
    """The memory that can be had, within any limit. Idle file cache counts as free."""
    free = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for limit, usage, cache in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            if numbers := _numbers(group, limit, usage):
                words = _read(group / "memory.stat").split()
                idle = int(words[words.index(cache) + 1]) if cache in words else 0
                free.append(numbers[0] - numbers[1] + idle)
    return min(free)


def processor() -> tuple[str, str]:
    """LLVM's name and extensions of the one to compile for: this, or the one named to Numba."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")

    from llvmlite import binding  # type: ignore[import-untyped]

    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the extensions on every system
        return binding.get_host_cpu_name(), ""


def has_instructions(name: str) -> bool:
    """Whether the processor has an extension, by LLVM's name for it."""
    return f"+{name}" in processor()[1].split(",")


def usable_precision(asked: str, device: str = "cpu") -> str:
    """`training.precision`, or float32 on a CPU without the AVX-512 instructions for bfloat16."""
    on_cpu = device.partition(":")[0] == "cpu"
    if asked == "bfloat16" and on_cpu and not has_instructions("avx512bf16"):
        return "float32"
    return asked


def reuse_freed_memory() -> None:
    """Keep the samples of each call from landing on fresh pages, which the kernel must clear.

    Once it has freed a large block, glibc keeps smaller ones for reuse. MALLOC_TRIM_THRESHOLD_,
    which Dask's nanny sets, stops it from adapting so, and then we set the same limits by hand.
    """
    np.empty(_KEPT_BYTES, np.uint8)
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # from malloc.h
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, _KEPT_BYTES)
        libc.mallopt(trim_threshold, 2 * _KEPT_BYTES)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control groups, of version 2 or 1, and of those that contain them."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, group = _CGROUPS / (controllers and controller), Path(name.lstrip("/"))
            yield from (root / folder for folder in (group, *group.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """All that the files hold, or nothing if one is absent or says "max"."""
    try:
        return [int(word) for file in files for word in (group / file).read_text().split()]
    except (OSError, ValueError):
        return []


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
