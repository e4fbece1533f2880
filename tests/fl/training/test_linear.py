"""The compiled `linear`, against autograd."""

import numpy as np
import pytest

from fl.training.local.fedprox import FedProx
from fl.training.records import Job
from tests.fl.training.small import blobs, train, trainer_of


@pytest.mark.parametrize(
    ("features", "classes", "samples", "batch_size"),
    [(1, 2, 1, 32), (5, 3, 41, 7), (67, 10, 50, 16), (512, 7, 43, 1), (130, 4, 30, 100)],
)
def test_sizes_that_fill_no_block(features, classes, samples, batch_size):
    data = blobs(features, classes=classes, samples=50)
    keys = {"batch_size": batch_size, "learning_rate": 0.01 / features, "proximal": 3.0 * features}
    fast, plain = (
        train(trainer_of(data, model="linear", local=local, **keys), samples, epochs=3)
        for local in ("fedprox", FedProx())
    )
    start = trainer_of(data, model="linear").initial_weights()
    scale = np.abs(plain.weights - start).max()
    np.testing.assert_allclose(fast.weights - start, plain.weights - start, atol=1e-3 * scale)
    assert fast.steps == plain.steps

    logits = (
        data.train_inputs[:samples] @ start[:-classes].reshape(classes, -1).T + start[-classes:]
    )
    right = logits[np.arange(samples), data.train_targets[:samples]]
    assert fast.loss_before == pytest.approx(np.mean(np.log(np.exp(logits).sum(1)) - right), 1e-5)


def test_a_client_that_diverges_leaves_nothing_behind():
    trainer = trainer_of(blobs(5), model="linear")
    before = train(trainer, 40)
    [lost] = trainer.train([Job(0, 0, np.arange(40), 1, np.full(18, np.inf, np.float32))])
    assert np.isnan(lost.weights).all()
    np.testing.assert_equal(train(trainer, 40).weights, before.weights)


def test_each_set_of_test_rows_gets_its_own_score():
    data = blobs(5)
    trainer, count = trainer_of(data, model="linear"), len(data.test_targets)
    weights = trainer.initial_weights()
    right = (data.test_inputs @ weights[:-3].reshape(3, 5).T + weights[-3:]).argmax(1)
    right = right == data.test_targets
    for first in (0, 1, 0, 2, 1):
        rows = np.arange(first, count - 2, 3)
        assert trainer.evaluate(weights, rows).accuracy == right[rows].mean()
