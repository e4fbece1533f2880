"""`import hapsfl`."""

import os

import pytest

import fl
import hapsfl
import netsim
import scenarios
from tests.scenarios.small import ROOT, python


def test_it_has_the_names_of_the_three_packages():
    for package in (scenarios, fl, netsim):
        assert all(getattr(hapsfl, name) is getattr(package, name) for name in package.__all__)
        assert set(package.__all__) < set(hapsfl.__all__)
    assert hapsfl.stream(1, "a").random() == netsim.randomness.stream(1, "a").random()


def test_it_loads_nothing_heavy_until_it_is_needed():
    code = """
import sys, hapsfl
print(*[name for name in ("numpy", "simpy", "torch") if name in sys.modules])
hapsfl.load("haps_200"), hapsfl.Choice, hapsfl.Outcome, hapsfl.Data, dir(hapsfl)
print(*[name for name in ("simpy", "torch", "matplotlib") if name in sys.modules])
"""
    result = python(code)
    assert (result.stdout, result.stderr) == ("\n\n", "")


@pytest.mark.parametrize("file", ["fl.py", "netsim.py", "scenarios.py", "scenarios/__init__.py"])
def test_a_module_that_hides_ours_is_named_and_not_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    imported = python("import hapsfl", **there)
    assert f"{file.partition('/')[0]} hides the package" in imported.stderr.splitlines()[-1]
    command = python("import sys; sys.argv[0] = 'bin/hapsfl'; import hapsfl.cli.app", **there)
    assert (command.returncode, command.stderr.count("\n")) == (2, 1)
    assert imported.stdout == command.stdout == ""


def test_it_is_named_to_a_program_that_imports_scenarios_too(tmp_path):
    (tmp_path / "netsim.py").touch()
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    error = python("import scenarios; scenarios.load('smoke')", **there).stderr
    assert "netsim.py hides the package" in error.splitlines()[-1]
