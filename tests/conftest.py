import gc
import os
import signal
import sys
from types import SimpleNamespace

import pytest
from hypothesis import settings

from hapsfl.cli.app import main

gc.set_threshold(20_000)  # As the command does.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _own_data_folder(tmp_path_factory):
    """No test downloads anything, or sees the user's data folder."""
    os.environ["HAPSFL_DATA"] = str(tmp_path_factory.mktemp("data"))
    os.environ["HAPSFL_OFFLINE"] = "1"


@pytest.fixture
def hapsfl(monkeypatch, capfd, tmp_path):
    """The command, run in this process from an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hapsfl", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        gc.unfreeze()
        out, err = capfd.readouterr()
        return SimpleNamespace(status=ending.value.code, out=out, err=err)

    return call
