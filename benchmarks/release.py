"""The first release, from this repository's history, to be timed in turns with today's code."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "e56cd32"
TODAY = Path(__file__).resolve().parents[1]


@functools.cache
def checkout() -> Path:
    """A copy of the release, which lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="hapsfl-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=TODAY, capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone with commit {RELEASE}: {archive.stderr.decode()}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@functools.cache
def environment(code: Path) -> dict[str, str]:
    """For a process that imports its packages from `code`: `TODAY` or `checkout()`.

    They are compiled first, as pip would, since PYTHONDONTWRITEBYTECODE may be set.
    """
    packages = [path.parent for path in code.glob("*/__init__.py")]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
    return os.environ | {"PYTHONPATH": str(code)}


def printed(code: Path, *arguments: str | Path) -> str:
    """What `python ARGUMENTS` prints when it runs on `code`, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment(code), text=True)
