"""Timing the `hapsfl` command as a user would see it, and comparing turns."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil
from release import TODAY, environment


class Measured(NamedTuple):
    seconds: float
    core_s: float
    peak_gb: float
    printed: str


def measure(*arguments: str, status: int = 0, code: Path = TODAY, exact: bool = False) -> Measured:
    """The command's seconds, and the CPU time and the peak GB of all its processes.

    Memory is sampled ten times a second. Pages that processes share count once for each of them,
    unless it is `exact`, which is slower. That matters where a large process forks to draw.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        command, variables = [sys.executable, "-m", "scenarios", *arguments], environment(code)
        start, before_s, peak = time.perf_counter(), _childrens_core_s(), 0
        process = subprocess.Popen(command, cwd=folder, env=variables, stdout=output, stderr=output)
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [watched, *watched.children(recursive=True)]
                peak = max(
                    peak, sum(_bytes(member, exact and len(family) > 1) for member in family)
                )
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - start
        output.seek(0)
        if process.returncode != status:
            sys.exit(f"hapsfl {' '.join(arguments)} failed:\n{output.read()}")
        return Measured(seconds, _childrens_core_s() - before_s, peak / 1e9, output.read())


def ratio(theirs: Sequence[float], ours: Sequence[float], digits: int = 2) -> str:
    """The median of the turns' ratios, and their range. One side may have had fewer turns."""
    ratios = [a / b for a, b in zip(theirs, ours, strict=False)]
    middle, low, high = (f"{pick(ratios):.{digits}f}" for pick in (median, min, max))
    return f"{middle} ({low} to {high})" if len(ratios) > 1 else f"{middle}, one turn"


def positive(text: str) -> int:
    """For argparse."""
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def _bytes(process: psutil.Process, is_shared: bool) -> int:
    memory = process.memory_full_info() if is_shared else process.memory_info()
    return getattr(memory, "pss", memory.rss)  # Only Linux divides shared pages among their users.


def _childrens_core_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
