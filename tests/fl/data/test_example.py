"""Data of one's own through whole runs: the example, and the code in the manual."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


def test_the_tabular_example_learns_down_to_its_noise(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["tabular.py", str(tmp_path)])
    run = runpy.run_path(str(ROOT / "examples/tabular.py"), run_name="__main__")["run"]
    assert run.users.samples.tolist() == [20, 35, 50, 80, 110, 150, 200, 260]
    assert run.scenario.users.count == 8
    assert run.rounds.test_rmse.iloc[-1] == pytest.approx(0.3, abs=0.08)


def test_the_code_in_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/data.md").read_text("utf-8"), re.S)
    names = {}
    exec(code.replace("keys = {", "keys = {'export.report': False, "), names)
    assert names["run"].users.samples.tolist() == [20, 60, 120]
    assert names["run"].rounds.test_accuracy.iloc[-1] > 0.8
