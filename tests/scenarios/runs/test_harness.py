"""A round engine that is not ours."""

import numpy as np
import pytest

from hapsfl import Harness, InputError, Run
from tests.scenarios.small import NO_TRAINING, contents, run, small

RANDOM = {"selection.policy": "random"}
SIZES = {"download_bits": 976_192, "upload_bits": 976_192}


def fedavg(harness, rounds=4):
    for _ in range(rounds):
        users = harness.select(harness.observe(**SIZES, epochs=4)).users
        harness.exchange(users, samples=40, epochs=4, **SIZES)
        harness.end_round()


def test_the_same_messages_give_the_tables_of_our_own_engine(tmp_path):
    ours = contents(run(tmp_path / "ours", NO_TRAINING, RANDOM).folder)
    with Harness(small(RANDOM), tmp_path / "theirs", engine="plain") as harness:
        fedavg(harness)
    theirs = contents(tmp_path / "theirs")
    for name in ("clients.csv", "tasks.csv", "traffic.csv", "selection.csv"):
        assert theirs[name] == ours[name], name
    assert harness.run.finished
    assert harness.run.rounds.mean_js_divergence.isna().all()


def test_sizes_metrics_and_evaluations_are_recorded(tmp_path):
    with Harness(small(), tmp_path, engine="plain", facts={"app": "mine"}) as harness:
        sizes = {"download_bits": 1000, "upload_bits": [8000, 10**9], "samples": [5, 7]}
        quick, slow = harness.exchange([4, 1], **sizes, deadline_s=1.0)
        assert (quick.user, quick.delivered, slow.outcome) == (4, True, "deadline_upload")
        assert harness.end_round(losses={4: (2.0, 1.5)}).reports[1].loss_reduction == 0.25
        harness.exchange([2], download_bits=1000, upload_bits=100, samples=3, kind="evaluation")
        harness.end_round({"test_accuracy": 0.5, "=f1, macro": 0.25, "round": 9})
    stored = harness.run
    assert stored.tasks.upload_bits.tolist() == [8000, 10**9, 100]
    assert stored.probes.user.tolist() == [2]
    assert stored.users.samples.dropna().to_dict() == {1: 7, 4: 5}
    assert stored.rounds.train_loss[0] == 1.5
    last = stored.rounds.iloc[1]
    assert last[["round", "test_accuracy", "_f1__macro", "metric_round"]].tolist() == [
        1,
        0.5,
        0.25,
        9,
    ]
    assert np.isnan(stored.rounds.metric_round[0])
    assert stored.manifest["app"] == "mine"
    assert "test_accuracy 0.5" in stored.summary()


def test_its_folder_is_reused_only_for_the_same_inputs_and_never_continued(tmp_path):
    def start(code="a"):
        return Harness(small(RANDOM), tmp_path, engine="plain", inputs={"app": code})

    with pytest.raises(ZeroDivisionError), start() as harness:
        fedavg(harness, 2)
        _ = 1 / 0
    assert (harness.run.manifest["status"], len(harness.run.rounds)) == ("failed", 2)
    with start() as harness:
        assert (harness.round, harness.finished) == (0, False)
        fedavg(harness, 3)
    with start() as harness:
        assert harness.finished
    assert len(harness.run.rounds) == 3
    with pytest.raises(InputError, match="other code"):
        start("b")
    with pytest.raises(InputError, match="made by plain"):
        run(tmp_path, RANDOM)


def test_an_engine_that_plays_no_round_leaves_no_result(tmp_path):
    with pytest.raises(InputError, match="no round"), Harness(small(), tmp_path, engine="plain"):
        pass
    assert "failed, with no round to show" in Run(tmp_path).summary()
