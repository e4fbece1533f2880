"""Work that is shared among forked copies of the process."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from scenarios import forks
from tests.scenarios.small import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_it_forks_only_where_allowed_and_keeps_the_order():
    def square(number):
        return number**2, os.getpid()

    before = psutil.Process().children()
    with forks.allowed(3):
        squares, pids = zip(*forks.shared_map(square, range(7)), strict=True)
        assert forks.shared_map(square, []) == []
    assert squares == (0, 1, 4, 9, 16, 25, 36)
    assert len(set(pids)) == 3
    assert psutil.Process().children() == before
    assert {pid for _, pid in forks.shared_map(square, range(7))} == {os.getpid()}


def test_a_failed_share_is_done_here_and_its_error_raised_here(capfd):
    here = os.getpid()
    with forks.allowed(2):
        doubled = forks.shared_map(lambda n: 2 * n if os.getpid() == here else os._exit(1), [1, 2])
        assert doubled == [2, 4]
        with pytest.raises(ZeroDivisionError):
            forks.shared_map(lambda n: 1 / n, [1, 0])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_the_copies_end_with_their_parent(ending):
    code = """
import contextlib, os, time
from scenarios import forks
with forks.allowed(3), contextlib.suppress(KeyboardInterrupt):
    forks.shared_map(lambda _: (os.write(2, b"."), time.sleep(60)), range(3))
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stderr=subprocess.PIPE) as script:
        assert script.stderr.read(3) == b"..."
        script.send_signal(ending)
        assert script.communicate(timeout=30) == (None, b"")  # The copies share this pipe.
