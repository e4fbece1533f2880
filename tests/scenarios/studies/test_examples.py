"""The example notebook."""

import json
import runpy

import hapsfl
from scenarios.studies.plan import load_study
from tests.scenarios.small import ROOT
from tests.scenarios.studies.tiny import run_here


def test_the_notebook_is_short_executed_and_still_runs(tmp_path, monkeypatch, capsys):
    cells = json.loads((ROOT / "examples/comparison.ipynb").read_bytes())["cells"]
    cells = [cell for cell in cells if cell["cell_type"] == "code"]
    code = "\n".join("".join(cell["source"]) for cell in cells)
    assert len(code.splitlines()) < 30
    assert all(cell["execution_count"] for cell in cells)

    def run_small(design):
        small = {"data.name": "synthetic", "data.synthetic_samples": 400, "export.report": False}
        small |= {"users.count": 20, "traffic.window_s": 2, "training.time_budget_s": 2.3}
        return run_here(load_study(design, small | {"seeds": [1]}), "outputs/small")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hapsfl, "run_study", run_small, raising=False)
    (tmp_path / "notebook.py").write_text(code)
    runpy.run_path("notebook.py")
    assert (tmp_path / "outputs/comparison.pdf").read_bytes().startswith(b"%PDF")
    assert r"Least $\hat\tau$ (ours) & " in capsys.readouterr().out
