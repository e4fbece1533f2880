"""Any edit of the user's code is noticed, and the code reaches other processes."""

import hashlib
import importlib
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from netsim.errors import InputError
from netsim.parts import (
    can_travel,
    changed_input,
    describe_input,
    digest,
    fingerprints,
    plugins,
    refer,
    shipping,
)
from tests.netsim.parts.test_parts import Table, made

CELL = """
import dataclasses, functools
import numpy as np
WEIGHTS = {"a": np.arange(3), "b": {"x", "y", "z"}}
@functools.cache
def helper(times, power=1):
    return times**power
class Base:
    offset = 0
    @property
    def scale(self):
        return 1
@dataclasses.dataclass
class Mine(Base):
    step: int = 2
    def use(self, times):
        return sum(helper(times) * self.step for _ in WEIGHTS) * self.scale + self.offset
def unrelated():
    return 5
"""
FILE = "from kit.inner import STEP\ndef use(times):\n    return STEP * times\n"


@pytest.fixture
def cell(monkeypatch):
    """Runs source as a notebook does, and gives the settings that name its class."""

    def run(source):
        monkeypatch.setitem(sys.modules, "__main__", main := type(sys)("__main__"))
        exec(compile(source, f"<cell {len(source)}>", "exec"), vars(main))
        return Table(tool="__main__:Mine")

    return run


@pytest.fixture
def project(tmp_path, monkeypatch):
    """gadget.py imports the package kit, whose one module imports another."""
    (kit := tmp_path / "project" / "kit").mkdir(parents=True)
    (kit / "__init__.py").touch()
    (kit / "inner.py").write_text("from .deep import STEP\n")
    (kit / "deep.py").write_text("STEP = 2\n")
    (kit.parent / "gadget.py").write_text(FILE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield kit.parent
    for name in ("gadget", "kit", "kit.inner", "kit.deep"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new", "noticed"),
    [
        ("* self.step", "+ self.step", True),
        ("step: int = 2", "step: int = 3", True),
        ("power=1", "power=2", True),
        ("times**power", "power**times", True),
        ("offset = 0", "offset = 1", True),
        ("return 1", "return 2", True),
        ("arange(3)", "arange(4)", True),
        ("return 5", "return 6", False),
        ("class Base:", "\n# A comment.\nclass Base:", False),
    ],
)
def test_an_edit_in_a_notebook(cell, old, new, noticed):
    before = fingerprints(cell(CELL))
    made(Table(tool=sys.modules["__main__"].Mine()).tool).call("use", 1)
    assert fingerprints(Table(tool="__main__:Mine")) == before
    after = fingerprints(cell(CELL.replace(old, new)))
    assert changed_input(before, after) == ("tool code" if noticed else None)


@pytest.mark.parametrize("reference", ["{}/gadget.py:use", "gadget:use"])
def test_an_edit_two_imports_away_is_noticed_and_takes_effect(project, reference):
    sys.path += [] if ".py" in reference else [str(project)]
    table = Table(tool=reference.format(project))
    before = fingerprints(table)
    assert made(table.tool).call("use", 5) == 10
    (project / "kit" / "deep.py").write_text("STEP = 3\n")
    entry = changed_input(before, fingerprints(table))
    assert describe_input(entry) == "the module kit.deep, which tool imports,"
    assert made(table.tool).call("use", 5) == 15


def test_an_object_of_an_edited_module_asks_for_a_reload(project):
    sys.path.append(str(project))
    table = Table(tool=importlib.import_module("gadget").use)
    before = fingerprints(table)
    (project / "gadget.py").write_text(FILE.replace("STEP *", "STEP * 2 *"))
    with pytest.raises(InputError, match=r"edited since it was imported.*reload\(gadget\)"):
        fingerprints(table)
    table = Table(tool=importlib.reload(sys.modules["gadget"]).use)
    assert changed_input(before, fingerprints(table))


def test_two_files_each_import_the_module_beside_them(project):
    other = Path(shutil.copytree(project, project.with_name("other")))
    (other / "kit" / "deep.py").write_text("STEP = 30\n")
    steps = [made(f"{at}/gadget.py:use").call("use", 1) for at in (project, other, project)]
    assert steps == [2, 30, 2]


def test_a_run_of_the_first_release_is_held_to_its_file_hash(project, cell):
    stored = {"tool": hashlib.sha256(FILE.encode()).hexdigest()}
    table = Table(tool=f"{project}/gadget.py:use")
    assert changed_input(stored, fingerprints(table)) is None
    assert changed_input({}, fingerprints(cell(CELL))) is None
    (project / "gadget.py").write_text(f"{FILE}\n")
    assert changed_input(stored, fingerprints(table)) == "tool"


def test_settings_carry_their_code_to_a_process_that_has_none_of_the_files(project, cell):
    sys.path.append(str(project))
    tables = [cell(CELL.replace("return 1", "from kit import deep; return deep.STEP"))]
    mine = sys.modules["__main__"].Mine(step=3)
    tables += [Table(tool=tool) for tool in (mine, f"{project}/gadget.py:use", "gadget:use")]
    expected = [
        (answer, fingerprints(t)) for answer, t in zip((40, 60, 10, 10), tables, strict=True)
    ]
    parcel = pickle.dumps(tables)
    shutil.rmtree(project)
    program = (
        "import pickle, sys\n"
        "from netsim.parts import digest, fingerprints\n"
        "from tests.netsim.parts.test_parts import made\n"
        "tables = pickle.load(sys.stdin.buffer)\n"
        "found = [(made(t.tool).call('use', 5), fingerprints(t)) for t in tables]\n"
        f"exec({CELL!r})\n"
        "pickle.dump((found, digest(Mine())), sys.stdout.buffer)"
    )
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", program], input=parcel, cwd=root, stdout=-1)
    cell(CELL)
    assert pickle.loads(done.stdout) == (expected, digest(sys.modules["__main__"].Mine()))


def test_a_part_may_read_the_settings_that_name_it(cell):
    table = cell("class Mine:\n    def use(self, times):\n        return TABLE.tool")
    sys.modules["__main__"].TABLE = table
    assert can_travel(table.tool)
    assert digest(table.tool) == digest("__main__:Mine")
    assert made(table.tool).call("use", 1) == "__main__:Mine"


def test_code_that_reads_a_lock_runs_here_but_cannot_travel(cell):
    cell("def use(times):\n    with LOCK:\n        return times")
    sys.modules["__main__"].LOCK = threading.Lock()
    reference = refer(sys.modules["__main__"].use)
    assert not can_travel(reference)
    assert made(pickle.loads(pickle.dumps(reference))).call("use", 7) == 7


def test_threads_may_send_an_object_of_a_file_at_once(tmp_path, monkeypatch):
    (file := tmp_path / "tool.py").write_text("class Tool:\n    step = 3\n")
    reference = refer(plugins.load_object(f"{file}:Tool", "tool")())
    meeting, dump = threading.Barrier(2), shipping._Pickler.dump

    def dump_together(pickler, thing):
        with suppress(threading.BrokenBarrierError):
            meeting.wait(0.2)
        dump(pickler, thing)

    monkeypatch.setattr(shipping._Pickler, "dump", dump_together)
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(shipping.pack, [str(reference)] * 2)
    assert first.pickled == second.pickled
    assert pickle.loads(second.pickled).step == 3


def test_a_run_is_not_taken_as_done_after_its_script_was_edited(tmp_path, cell):
    from tests.scenarios.small import NO_TRAINING, run

    policy = "class Mine:\n    def select(self, view):\n        return view.users[:2]"
    values = NO_TRAINING | {"selection.policy": "__main__:Mine"}
    for _ in range(2):
        cell(policy)
        assert run(tmp_path, values).rounds.selected.tolist() == [2] * 4
    cell(policy.replace(":2", ":3"))
    with pytest.raises(InputError, match=r"the code of selection\.policy.* has changed"):
        run(tmp_path, values)
