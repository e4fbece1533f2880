"""Which data bfloat16 suits, and what the manifest tells of the precision that was used."""

import numpy as np
import pytest

from fl.data.given import Data
from scenarios import InputError, Run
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


def test_targets_that_rounding_would_blur_are_refused(tmp_path):
    x = np.random.default_rng(0).normal(size=(100, 2))
    y, keys = np.resize([-0.5, 0.5], 100), BFLOAT16 | {"training.model": "mlp"}
    far, centred = (Data((x, y + mean), (x, y + mean)) for mean in (1000, 0))
    # From 512 to 1024 the steps of bfloat16 are 4, and 4 / sqrt(12) is 1.2.
    with pytest.raises(InputError, match=r"by about 1\.2, .* only 0\.5; subtract their mean"):
        run(tmp_path, keys, data=far)
    assert run(tmp_path, keys, data=centred).finished
