"""A study of a second or two, and a policy through which a test can hold up or break a run."""

import time

import psutil

SCENARIO = """
scenario = "smoke"
{head}
[set]
users.count = 8
traffic.window_s = 5.0
training.rounds = 3
training.enabled = false
export.report = false
{fixed}
[sweep]
{sweep}
"""

#: In round 1, it obeys files in the folder `control`, and leaves its process's number there.
POLICY = """
import os, signal, time
from pathlib import Path

class Obedient:
    def __init__(self, control):
        self._control = control

    def select(self, view):
        control = Path(self._control)
        if view.round == 1:
            (control / f"{os.getpid()}.pid").touch()
            if (control / "raise").exists():
                raise ValueError("as ordered")
            if (control / "die").exists() or (control / "die-once").exists():
                (control / "die-once").unlink(missing_ok=True)
                os.kill(os.getpid(), signal.SIGKILL)
            while (control / "hold").exists():
                time.sleep(0.02)
        return view.best(-view.tie_break)
"""


def write_study(folder, head="seeds = [1, 2]", fixed="", sweep=""):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "tiny.toml"
    path.write_text(SCENARIO.format(head=head, fixed=fixed, sweep=sweep), encoding="utf-8")
    return path


def write_obedient_study(folder, control, fixed=""):
    """Two seeds of the obedient policy and of `random`."""
    folder.mkdir(parents=True, exist_ok=True)
    control.mkdir(exist_ok=True)
    (folder / "own.py").write_text(POLICY)
    return write_study(
        folder,
        fixed=f"selection.options.control = '{control}'\n{fixed}",
        sweep='selection.policy = ["own.py:Obedient", "random"]',
    )


def processes_in_round_one(control):
    return [int(path.stem) for path in control.glob("*.pid")]


def forget_processes(control):
    for path in control.glob("*.pid"):
        path.unlink()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    """The limit only keeps a broken test from hanging."""
    for _ in range(6000):
        if result := condition():
            return result
        time.sleep(0.02)
    raise AssertionError("it never happened")
