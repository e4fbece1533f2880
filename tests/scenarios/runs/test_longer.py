"""Making a finished run longer, and reading one that is not finished."""

import shutil
from pathlib import Path

import pytest

from scenarios import InputError, Run
from tests.scenarios.runs.test_resume import ASYNC, stopping_before
from tests.scenarios.small import NO_TRAINING, contents, run

LINEAR = {"training.model": "linear", "server.optimiser": "fedadam", "export.packets": True}


def rounds(count):
    return {"training.rounds": count}


def budget(seconds):
    return {"training.rounds": 1000, "training.time_budget_s": seconds}


@pytest.mark.parametrize(
    ("values", "lengths"),
    [
        (LINEAR, [rounds(1), rounds(2), rounds(4)]),
        (LINEAR | ASYNC, [rounds(3), rounds(6)]),
        (NO_TRAINING | ASYNC, [budget(2.0), budget(2.001), budget(5.0)]),
    ],
    ids=["sync", "async", "budget"],
)
def test_a_finished_run_grows_to_the_bytes_of_a_longer_one(tmp_path, values, lengths):
    for length in lengths[:-1]:
        before = len(run(tmp_path / "grown", values, length).rounds)
    seen = []
    grown = run(tmp_path / "grown", values, lengths[-1], progress=lambda *told: seen.append(told))
    assert len(grown.rounds) == len(grown.manifest["host"]["round_s"]) > before
    assert seen[0][:2] == ("Rounds", before - 1)
    assert contents(grown.folder) == contents(run(tmp_path / "long", values, lengths[-1]).folder)
    with pytest.raises(InputError, match="different run"):
        run(tmp_path / "grown", values, lengths[0])


def test_a_run_that_is_killed_as_it_starts_to_grow(tmp_path, monkeypatch):
    out, copies, replace = run(tmp_path / "out", NO_TRAINING, rounds(2)).folder, [], Path.replace

    def copy_then_replace(partial, path):
        copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
        return replace(partial, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_replace)
        run(out, NO_TRAINING, rounds(3))
    assert len(copies) > 4
    for copy in copies:
        assert contents(run(copy, NO_TRAINING, rounds(3)).folder) == contents(out), copy.name


def test_an_unfinished_run_is_read_up_to_its_last_saved_round(tmp_path):
    whole = run(tmp_path / "whole", NO_TRAINING, {"export.packets": True})
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "cut", NO_TRAINING, {"export.packets": True}, progress=stopping_before(2))
    for name in ("rounds.csv", "clients.csv", "packets.csv.gz"):
        with (tmp_path / "cut" / name).open("ab") as file:
            file.write(b"2,3,deliv")
    cut = Run(tmp_path / "cut")
    assert not cut.finished
    assert cut.rounds.equals(whole.rounds[:2])
    assert cut.clients.end_s.equals(whole.clients.end_s[:8])
    assert cut.packets.time_s.max() <= cut.rounds.end_s[1]
    assert cut.probes.empty
    assert cut.metrics["rounds"] == 2
    assert "so far" in cut.summary()
