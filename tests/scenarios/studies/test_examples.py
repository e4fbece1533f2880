"""The examples of the manual, and the notebook."""

import json
import re
import runpy

import hapsfl
from scenarios.config.keys import parse_assignment
from scenarios.studies.plan import load_study
from tests.scenarios.small import ROOT
from tests.scenarios.studies.tiny import run_here

PAGE = (ROOT / "docs/studies.md").read_text("utf-8")


def test_the_manuals_studies_load_and_most_clients_deliver(tmp_path):
    for text, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text, "utf-8")
        assert load_study(tmp_path / name).name
    [line] = re.findall(r"^hapsfl study deadlines.toml --set.*", PAGE, re.MULTILINE)
    values = dict(map(parse_assignment, re.findall(r"--set (\S+)", line)))
    plan = load_study(tmp_path / "deadlines.toml", values)
    assert "training.rounds = 5" in plan.settings.description
    quick = {"training.enabled": False, "training.rounds": 1, "traffic.window_s": 2}
    with hapsfl.Simulation(plan.runs[0].scenario.with_values(quick)) as simulation:
        delivered = [report.delivered for report in simulation.step().reports]
    assert sum(delivered) > len(delivered) / 2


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
