import shutil
from types import SimpleNamespace

import pytest

from scenarios.studies.runner import run_study
from tests.scenarios.small import contents
from tests.scenarios.studies.tiny import forget_processes, write_obedient_study

PACKETS = "time_s,size_bytes,source\n" + "".join(
    f"{n * 0.013:.3f},{100 + n * 37 % 1400},host{n % 8}\n" for n in range(4000)
)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """A finished study that names a trace and a policy's file."""
    root = tmp_path_factory.mktemp("undisturbed")
    control, out = root / "control", root / "out"
    path = write_obedient_study(root / "inputs", control, 'traffic.trace = "packets.csv"')
    (path.parent / "packets.csv").write_text(PACKETS)
    run_study(path, out, workers=2)
    return SimpleNamespace(path=path, control=control, out=out, files=contents(out))


@pytest.fixture
def control(undisturbed):
    """The folder that the study's policy obeys."""
    forget_processes(undisturbed.control)
    yield undisturbed.control
    for path in undisturbed.control.iterdir():
        path.unlink()


@pytest.fixture
def finished(undisturbed, tmp_path):
    """A copy of its results."""
    return shutil.copytree(undisturbed.out, tmp_path / "finished")
