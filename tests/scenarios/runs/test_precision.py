"""What the manifest tells of the precision that was really used."""

import pytest

from scenarios import Run
from scenarios.runs import simulation
from tests.scenarios.runs.test_resume import stopping_before
from tests.scenarios.small import run

BFLOAT16 = {"training.precision": "bfloat16", "training.rounds": 2, "training.epochs": 1}


@pytest.mark.parametrize(("later", "noted"), [("float32", "float32"), ("bfloat16", "mixed")])
def test_a_run_that_fell_back_is_continued(tmp_path, monkeypatch, caplog, later, noted):
    monkeypatch.setattr(simulation, "usable_precision", lambda *asked: "float32")
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, BFLOAT16, progress=stopping_before(1))
    assert Run(tmp_path).manifest["host"]["precision"] == "float32"
    monkeypatch.setattr(simulation, "usable_precision", lambda *asked: later)
    assert run(tmp_path, BFLOAT16).manifest["host"]["precision"] == noted
    assert ("earlier rounds were trained in float32" in caplog.text) == (noted == "mixed")
