"""Models in the forms in which people write them: their outputs, inputs, cost and frozen layers."""

from math import log

import numpy as np
import pytest
import torch

import scenarios
from fl.data.catalog import PUBLISHED, Shape
from fl.training.autograd.build import build_model, made_up_inputs
from fl.training.autograd.device import memory_format
from fl.training.autograd.operations import multiplications
from fl.training.models import model_layout
from fl.training.settings import TrainingSettings
from netsim.errors import InputError
from tests.fl.training.small import blobs, data_of, own, train, trainer_of

SAME_AS_PLAIN = (
    "softmax log_softmax sigmoid ProbabilitiesToPredict Listed Keyed Attributed SideHead"
)


@pytest.mark.parametrize("factory", [*SAME_AS_PLAIN.split(), "synonyms"])
def test_other_forms_of_one_model_learn_the_same(factory):
    results = []
    for name in ("plain", factory):
        trainer = trainer_of(blobs(5), model=own(name), learning_rate=0.1)
        update = train(trainer, 33, epochs=5)
        scores = trainer.evaluate(update.weights, np.arange(40))
        results.append([*update.weights, update.loss_before, scores.loss, scores.accuracy])
    assert results[1] == pytest.approx(results[0], abs=2e-5)
    assert update.loss_after < 0.8 * update.loss_before


@pytest.mark.parametrize("factory", ["Line", "Logistic"])
def test_one_output_for_two_classes_is_logistic_regression(factory):
    """At 0 the gradient is the mean of (1/2 - y) x = (0.5 - 1.5) / 2, and of (1/2 - y) = 0."""
    trainer = trainer_of(data_of([[1.0], [3.0]], [0, 1]), model=own(factory), learning_rate=1.0)
    update = train(trainer, 2)
    assert update.loss_before == pytest.approx(log(2))
    assert update.weights == pytest.approx([0.5, 0], abs=1e-6)
    assert trainer.evaluate(np.float32([1, -2]), np.arange(2)).accuracy == 1


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (own("Ambiguous"), "call the prediction 'logits'"),
        (own("softmax_over_the_batch"), "softmax that is not over the classes"),
        (own("asks_too_much"), "asks for 'depth', but can only be given .*features"),
        ("cnn", 'needs images, but the data is samples of 5 values in 3 classes. Choose "mlp"'),
    ],
    ids=["dict", "softmax", "argument", "cnn"],
)
def test_refusals(model, complaint):
    for start in (lambda d: trainer_of(d, model=model), lambda d: model_layout(model, d.shape)):
        with pytest.raises(InputError, match=rf"training\.model.*{complaint}"):
            start(blobs(5))


def test_a_model_that_is_already_made_keeps_its_weights():
    model = torch.nn.Linear(5, 3)
    weights = torch.nn.utils.parameters_to_vector(model.parameters()).tolist()
    trainer = trainer_of(blobs(5), model=model)
    assert trainer.initial_weights().tolist() == weights != train(trainer, 9).weights.tolist()
    assert torch.nn.utils.parameters_to_vector(model.parameters()).tolist() == weights


@pytest.mark.parametrize("shape", [(6,), (4, 5)])
def test_an_embedding_gets_the_tokens_as_they_are(shape):
    labels = np.arange(30) % 2
    tokens = (np.random.default_rng(0).integers(20, size=(*shape, 30)) + 20 * labels).T
    trainer = trainer_of(
        data_of(tokens, labels, standardise=None),
        model=own("Words"),
        learning_rate=1.0,
        proximal=0.0,
    )
    weights = train(trainer, 30, epochs=20).weights
    assert trainer.layout.named(weights)["largest"] == 39
    assert trainer.evaluate(weights, np.arange(30)).accuracy == 1


def test_an_embedding_of_positions_does_not_make_pixels_tokens():
    pixels = np.random.default_rng(0).integers(2, size=(30, 4, 5)) * 200
    trainer = trainer_of(
        data_of(pixels, np.arange(30) % 2, standardise=None), model=own("Positions")
    )
    largest = trainer.layout.named(train(trainer, 30).weights)["largest"]
    assert largest == pytest.approx((200 - pixels.mean()) / pixels.std())


@pytest.mark.parametrize(
    "model", ["linear", "mlp", own("Recurrent")], ids=["linear", "mlp", "LSTM"]
)
def test_time_series_are_learned(model):
    trainer = trainer_of(blobs(10, 3), model=model, learning_rate=0.03, proximal=0.0)
    assert trainer.evaluate(train(trainer, 40, epochs=40).weights, np.arange(40)).accuracy > 0.85


@pytest.mark.parametrize(
    ("model", "operations"),
    [
        ("cnn", 64 * 32 * 48 + 16 * 64 * 288 + 1024 * 10),
        ("lenet5", 784 * 6 * 75 + 100 * 16 * 150 + 400 * 120 + 120 * 84 + 84 * 10),
        ("resnet18", 37_016_576),
        ("mlp", 3072 * 64 + 64 * 10),
    ],
)
def test_cost_follows_the_multiplications(model, operations):
    layout = model_layout(model, PUBLISHED["cifar10"])
    assert (layout.operations, layout.relative_cost) == (operations, operations / 403_456)


@pytest.mark.parametrize("sizes", [(3, 32, 32, 100), (1, 28, 28, 10), (4, 15, 23, 3), (2, 4, 4, 2)])
def test_closed_forms_are_what_torch_counts(sizes):
    shape = Shape.of_images(*sizes[:3], (1,) * sizes[3])
    for name in ("cnn", "linear"):
        model, _ = build_model(name, shape, 0)
        layout = model_layout(name, shape)
        assert layout.operations == multiplications(model, made_up_inputs(shape, 1))
        assert [*layout.shapes.items()] == [(n, p.shape) for n, p in model.named_parameters()]
    assert model_layout("cnn", shape).relative_cost == 1


def test_a_run_takes_as_long_as_its_model_needs(tmp_path):
    def compute_s(model, **keys):
        keys = {"training.model": model, "training.enabled": False, "training.rounds": 1} | keys
        scenario = scenarios.load("smoke", keys | {"round.deadline_s": 5e3, "export.report": False})
        return scenarios.run(scenario, tmp_path, force=True).clients.compute_s.to_numpy()

    cnn = compute_s("cnn")
    assert compute_s("lenet5") == pytest.approx(cnn * 651_720 / 403_456, rel=1e-4)
    assert compute_s("lenet5", **{"devices.cycles_per_sample": 0.8e6}) == pytest.approx(cnn)


def test_fused_layers_are_counted():
    shape = blobs(10, 4, classes=2).shape
    assert model_layout(own("Recurrent"), shape).operations == 10 * 4 * 5 * (4 + 5) + 5 * 2
    assert model_layout(own("Attention"), shape).operations == 4 * 10 * 4 * 4 + 2 * 10 * 10 * 4


def test_a_frozen_layer_costs_only_its_forward_pass():
    """Layers of 40 and 24 products. Frozen: 40 + 3 x 24. In full: 2 x 40 + 3 x 24."""
    layout = model_layout(own("frozen_body"), blobs(5).shape)
    assert layout.relative_cost == pytest.approx(64 / 403_456 * 112 / 152)


def test_frozen_layers_stay_on_the_device():
    data, settings = blobs(5), TrainingSettings(model=own("frozen_body"), send="trainable")
    trainer = trainer_of(data, model=settings.model, send="trainable")
    assert trainer.layout == model_layout(settings, data.shape)
    assert (trainer.layout.trainable, trainer.layout.size) == (16 + 27, 16 + 27 + 17)
    assert trainer.layout.trainable_names == ["1.weight", "1.bias", "2.weight", "2.bias"]
    assert model_layout(settings.model, data.shape).size == 60 + 48 + 16 + 17

    first = trainer.tensors(trainer.initial_weights())
    weights = train(trainer, 32).weights
    last = trainer.tensors(weights)
    assert {n for n in first if np.any(first[n] != last[n])} == set(trainer.layout.shapes)
    body = data.train_inputs[:32] @ first["0.1.weight"].T + first["0.1.bias"]
    assert last["1.running_mean"] == pytest.approx(0.1 * body.mean(axis=0), abs=1e-5)


def test_named_tensors_and_back():
    layout = model_layout("linear", blobs(2).shape)
    named = layout.named(np.arange(9, dtype=np.float32))
    assert named["linear.weight"].tolist() == [[0, 1], [2, 3], [4, 5]]
    assert layout.flat(dict(reversed(named.items()))).tolist() == list(range(9))
    for wrong, complaint in [
        (named | {"bias": 0}, "no tensor 'bias'"),
        ({}, "'linear.weight' is missing"),
        (named | {"linear.bias": np.zeros((3, 1))}, r"\(3, 1\), not \(3,\)"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            layout.flat(wrong)


def test_no_channels_last_on_mps():
    assert memory_format(torch.device("mps")) == torch.contiguous_format
    assert memory_format(torch.device("cpu")) == torch.channels_last
