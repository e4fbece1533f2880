"""Timing the `hapsfl` command as a user would see it."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from release import TODAY, environment


def measure(*arguments: str, status: int = 0, code: Path = TODAY) -> tuple[float, float]:
    """The command's seconds, and the peak GB of all its processes, sampled ten times a second.

    Pages that processes share count once for each of them.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "scenarios", *arguments]
        process = subprocess.Popen(
            command, cwd=folder, env=environment(code), stdout=output, stderr=output
        )
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [watched, *watched.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        if process.returncode != status:
            output.seek(0)
            sys.exit(f"hapsfl {' '.join(arguments)} failed:\n{output.read()}")
        return time.perf_counter() - start, peak / 1e9
