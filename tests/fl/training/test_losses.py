"""Regression, own losses and the metrics, against arithmetic by hand."""

from math import isnan, sqrt

import numpy as np
import pytest
import torch
from torch import nn

from netsim.errors import InputError
from tests.fl.training.small import blobs, data_of, own, train, trainer_of

ROWS = np.arange(3)


@pytest.fixture
def line():
    return data_of([[0.0], [1.0], [2.0]], [1.5, 2.5, 6.5])


def squares(outputs, targets):
    return (outputs - targets) ** 2


@pytest.mark.parametrize("loss", [None, "mse", nn.MSELoss(), nn.MSELoss, squares])
def test_least_squares_by_hand(line, loss):
    """At 0 the gradient is -2 (mean xy, mean y) = -2 (15.5 / 3, 3.5)."""
    trainer = trainer_of(line, model=own("Line"), loss=loss, learning_rate=0.1)
    update = train(trainer, 3)
    assert update.weights == pytest.approx([3.1 / 3, 0.7])
    assert update.loss_before == pytest.approx((2.25 + 6.25 + 42.25) / 3)
    assert update.rms_loss == pytest.approx(sqrt((2.25**2 + 6.25**2 + 42.25**2) / 3))

    scores = trainer.evaluate(np.float32([2, 1.5]), ROWS)  # misses by 0, 1 and -1
    assert scores.loss == pytest.approx(2 / 3)
    assert scores.metrics == pytest.approx({"rmse": sqrt(2 / 3), "mae": 2 / 3, "r2": 1 - 2 / 14})
    assert isnan(scores.accuracy) and scores.class_accuracy == ()


def test_absolute_error_by_hand(line):
    trainer = trainer_of(line, model=own("Line"), loss="mae", learning_rate=0.1)
    update = train(trainer, 3)
    assert (*update.weights, update.loss_before) == pytest.approx((0.1, 0.1, 3.5))


def test_losses_are_named(line):
    names = [trainer_of(line, model="linear", loss=loss).loss_name for loss in (None, squares)]
    assert names == ["mse", "squares"]


def test_several_targets_reach_the_least_squares_solution():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, 4)), rng.normal(size=(30, 2))
    trainer = trainer_of(data_of(x, y), model="linear", learning_rate=0.2, proximal=0.0)
    fitted = trainer.layout.named(train(trainer, 30, epochs=200).weights)
    solution = np.linalg.lstsq(np.c_[x, np.ones(30)], y)[0].T
    assert np.c_[fitted["linear.weight"], fitted["linear.bias"]] == pytest.approx(
        solution, abs=1e-4
    )


def test_accuracy_by_class():
    data = data_of(np.eye(3)[[0, 0, 1, 1, 1, 2]], [0, 0, 0, 1, 1, 2])
    identity = np.float32([*np.eye(3).flat, 0, 0, 0])
    scores = trainer_of(data, model="linear").evaluate(identity, np.arange(5))
    assert (scores.accuracy, scores.metrics) == (0.8, {})
    np.testing.assert_equal(scores.class_accuracy, (2 / 3, 1, np.nan))


def test_an_own_loss_gets_the_whole_output_and_accuracy_stays():
    def second(outputs, labels):
        return nn.functional.cross_entropy(outputs["embedding"], labels)

    trainer = trainer_of(blobs(9), model=own("Keyed"), loss=second, learning_rate=0.1)
    scores = trainer.evaluate(train(trainer, 40, epochs=20).weights, np.arange(40))
    assert scores.loss < 0.5 and scores.accuracy < 0.1  # The logits are the embedding's negative.


def test_a_sequence_as_the_target():
    def per_word(logits, words):
        return nn.functional.cross_entropy(logits.transpose(1, 2), words, reduction="none")

    words = np.random.default_rng(0).integers(40, size=(30, 6))
    data = data_of(words, (words + 1) % 40)
    with pytest.raises(InputError, match="needs a loss of your own"):
        trainer_of(data, model=own("NextWord"))
    trainer = trainer_of(
        data, model=own("NextWord"), loss=per_word, learning_rate=20.0, proximal=0.0
    )
    scores = trainer.evaluate(train(trainer, 30, epochs=10).weights, np.arange(30))
    assert scores.loss < 0.1 and isnan(scores.accuracy) and not scores.metrics


@pytest.mark.parametrize(
    ("loss", "model", "complaint"),
    [
        ("mse", "plain", "read as classes"),
        (nn.CrossEntropyLoss(reduction="sum"), "plain", "sums over the batch"),
        (nn.CrossEntropyLoss(), "softmax", "ends in a softmax"),
        (lambda out, y: (out.argmax(1) != y).float().mean(), "plain", "no gradient"),
        (lambda out, y: 0.5, "plain", "returns a float"),
        (lambda out, y: torch.absent(out), "plain", r"absent.*test_losses\.py, line \d+"),
    ],
    ids=["mse", "sum", "softmax", "count", "number", "bug"],
)
def test_refusals(loss, model, complaint):
    with pytest.raises(InputError, match=rf"^training\.loss.*{complaint}"):
        trainer_of(blobs(5), model=own(model), loss=loss)


def test_cross_entropy_needs_classes(line):
    with pytest.raises(InputError, match="read as values"):
        trainer_of(line, model="linear", loss="cross_entropy")


def test_binary_cross_entropy_of_one_logit_is_that_of_two_classes():
    data = blobs(1, classes=2)
    ours, theirs = (
        train(trainer_of(data, model=nn.Sequential(layer), loss=loss), 40)
        for layer in [nn.Linear(1, 1)]
        for loss in (None, nn.BCEWithLogitsLoss())
    )
    assert theirs.weights == pytest.approx(ours.weights, abs=1e-6)
    assert theirs.loss_after == pytest.approx(ours.loss_after)


@pytest.mark.parametrize(("scale", "warnings"), [(1, 0), (100, 1), (1e12, 1)])
def test_divergence_is_warned_of_once(scale, warnings, caplog):
    data = data_of(scale * np.array([[0.0], [1.0], [2.0]]), [1.5, 2.5, 6.5])
    trainer = trainer_of(data, model="linear", learning_rate=0.01)
    for _ in range(2):
        train(trainer, 3, epochs=4)
    assert caplog.text.count("Local training diverges") == warnings


@pytest.mark.parametrize("model", ["linear", "mlp", "cnn"])
def test_built_in_models_refuse_tokens(model):
    with pytest.raises(InputError, match=r'cannot read tokens.*inputs = "features"'):
        trainer_of(data_of([[1, 2], [3, 4]], [0, 1], inputs="tokens"), model=model)
