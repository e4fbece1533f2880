"""Local training and evaluation, against arithmetic by hand and a textbook PyTorch loop."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from math import exp, log, sqrt

import numpy as np
import pytest
import torch
from pydantic import ValidationError
from threadpoolctl import threadpool_info
from torch.nn.functional import cross_entropy

from fl.training.autograd.build import build_model
from fl.training.models import model_layout
from fl.training.records import Job
from fl.training.settings import TrainingSettings
from fl.training.trainer import Trainer
from netsim.errors import InputError
from netsim.randomness import stream
from tests.fl.training.small import data_of, own, train, trainer_of


def torch_model(trainer, name, dataset, weights):
    model, _ = build_model(name, dataset.shape, seed=0)
    model.load_state_dict({k: torch.from_numpy(v) for k, v in trainer.tensors(weights).items()})
    return model


def standardised(dataset, images):
    pixels = dataset.train_inputs.reshape(-1, 3)
    return torch.tensor((images - pixels.mean(0)) / pixels.std(0)).float().permute(0, 3, 1, 2)


def test_a_fedprox_round_by_hand():
    """Labels 0, 0, 0, 1 and logits (a, -a): the gradient in a's place is sigmoid(2a) - 3/4."""
    coins = data_of(np.eye(4), [0, 0, 0, 1])
    keys = {"learning_rate": 0.5, "momentum": 0.9, "proximal": 0.4}
    trainer = trainer_of(coins, model=own("Coin"), **keys)
    job = Job(0, 0, np.arange(4), 2, np.array([-0.5, 0.5], np.float32))
    first, again = trainer.train([job, job])

    # Step 1: v = sigmoid(-1) - 0.75 = -0.481059, so a = -0.5 + 0.240529 = -0.259471.
    # Step 2: v = 0.9 (-0.481059) + (0.373100 - 0.75) + 0.4 (0.240529) = -0.713641.
    a = -0.259471 + 0.5 * 0.713641
    assert first.weights == pytest.approx([a, -a], abs=2e-6)
    assert first.loss_before == pytest.approx((3 * log(1 + exp(1)) + log(1 + exp(-1))) / 4)
    assert first.rms_loss == pytest.approx(sqrt((3 * 1.313262**2 + 0.313262**2) / 4))
    after = (3 * log(1 + exp(-2 * a)) + log(1 + exp(2 * a))) / 4
    assert first.loss_after == pytest.approx(after, abs=2e-6)
    np.testing.assert_equal(astuple(again), astuple(first))  # no momentum is left over


@pytest.mark.parametrize("name", ["cnn", "lenet5"])
@pytest.mark.parametrize("samples", [5, 33], ids=["less than a batch", "a last batch of one"])
def test_matches_a_textbook_loop(dataset, name, samples):
    trainer = trainer_of(dataset, model=name, learning_rate=0.003, proximal=20.0)
    update = train(trainer, samples, epochs=2, user=3, round=5)

    model = torch_model(trainer, name, dataset, trainer.initial_weights())
    x = standardised(dataset, dataset.train_inputs[:samples])
    y = torch.tensor(dataset.train_targets[:samples])
    before = cross_entropy(model(x), y).item()
    received = torch.nn.utils.parameters_to_vector(model.parameters()).detach()
    optimiser = torch.optim.SGD(model.parameters(), lr=0.003, momentum=0.9)
    shuffle = stream(7, "shuffle", 3, 5)
    for _ in range(2):
        for batch in torch.tensor(shuffle.permutation(samples)).split(32):
            optimiser.zero_grad()
            distance = torch.nn.utils.parameters_to_vector(model.parameters()) - received
            (cross_entropy(model(x[batch]), y[batch]) + 10 * distance.square().sum()).backward()
            optimiser.step()

    expected = torch.nn.utils.parameters_to_vector(model.parameters()).detach()
    np.testing.assert_allclose(update.weights, expected, atol=1e-6)
    assert update.loss_before == pytest.approx(before, rel=1e-5)
    assert update.loss_after == pytest.approx(cross_entropy(model(x), y).item(), rel=1e-5)


def test_evaluation_matches_the_exported_model(dataset):
    trainer = trainer_of(dataset)
    weights = train(trainer, 1500).weights
    model = torch_model(trainer, "cnn", dataset, weights)
    rows = np.arange(299, 8, -1)  # more than one chunk, and not a whole number of them
    logits = model(standardised(dataset, dataset.test_inputs[rows]))
    labels = torch.tensor(dataset.test_targets[rows])

    evaluation = trainer.evaluate(weights, rows)
    assert evaluation.loss == pytest.approx(cross_entropy(logits, labels).item(), rel=1e-5)
    assert evaluation.accuracy == (logits.argmax(1) == labels).sum().item() / len(rows) > 0.3

    logits = model(standardised(dataset, dataset.train_inputs[:300]))
    losses = cross_entropy(logits, torch.tensor(dataset.train_targets[:300]), reduction="none")
    expected = [losses[rows].mean().item(), losses[4].item()]
    assert trainer.losses(weights, [rows, np.array([4])]) == pytest.approx(expected, rel=1e-5)
    assert trainer.losses(weights, []).shape == (0,)


def test_state_that_is_not_trained_comes_last(dataset):
    trainer = trainer_of(dataset, model=own("Awkward"))
    trained, frozen, buffers = 3 + 2 * 32 + 330, 2 * 3 * 64 + 2, 2 * 32 + 1
    assert astuple(trainer.layout)[:2] == (trained + frozen + buffers, trained)
    assert trainer.layout == model_layout(own("Awkward"), dataset.shape)

    start, weights = trainer.initial_weights(), train(trainer, 65).weights
    np.testing.assert_array_equal(weights[trained:-buffers], start[trained:-buffers])
    assert np.all(weights[-buffers:] != start[-buffers:])
    assert weights[-1] == 2  # the batch of one is trained on, but adds nothing to the statistics
    assert np.any(train(trainer, 1).weights[:trained] != start[:trained])

    weights[-1] = 6.6
    count = trainer.tensors(weights)["norm.num_batches_tracked"]
    assert (count, count.dtype, count.shape) == (7, np.int64, ())


def test_resnet18(dataset):
    trainer = trainer_of(dataset, model="ResNet18", batch_size=2)
    assert astuple(trainer.layout)[:2] == (11_181_642 + 9_600 + 20, 11_181_642)
    update = train(trainer, 3)
    assert np.isfinite(update.weights).all()
    assert all(array.flags.c_contiguous for array in trainer.tensors(update.weights).values())


def test_draws_follow_seed_user_and_round(dataset):
    def weights(seed=7, **key):
        return train(trainer_of(dataset, seed, model=own("Awkward")), 1, **key).weights.tobytes()

    assert weights() == weights()  # one image, so that only the dropout can differ
    assert len({weights(), weights(seed=8), weights(user=1), weights(round=1)}) == 4


def test_runs_in_threads_do_not_disturb_each_other(dataset):
    def weights(seed):
        return train(trainer_of(dataset, seed, model=own("Awkward")), 200, epochs=2).weights

    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(weights, range(4)))
    np.testing.assert_array_equal(together, [weights(seed) for seed in range(4)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["cnn", "lenet5"])
def test_divergence_is_returned_and_then_forgotten(dataset, name):
    trainer = trainer_of(dataset, model=name)
    sound = train(trainer, 40)
    huge = np.full(trainer.layout.size, 1e30, np.float32)
    [update] = trainer.train([Job(0, 0, np.arange(40), 1, huge)])
    assert not np.isfinite(update.weights).all()
    assert not np.isfinite(update.loss_after)
    assert trainer.evaluate(update.weights, np.arange(50)).accuracy == 0
    np.testing.assert_equal(astuple(train(trainer, 40)), astuple(sound))


def test_the_callers_process_is_left_as_it_was(dataset):
    def process():
        rng = torch.get_rng_state().tolist()
        return torch.get_num_threads(), rng, threadpool_info(), np.geterr(), np.getbufsize()

    trainer_of(dataset)  # loads the libraries
    before = process()
    for model in ("cnn", own("Awkward")):
        train(trainer_of(dataset, model=model), 40)
    assert process() == before


@pytest.mark.parametrize(
    ("factory", "complaint"),
    [
        ("Absent", "defines no"),
        ("not_a_model", "returned str"),
        ("Coin", r"logits of \(2, 10\)"),
        ("Squeezed", r"logits of \(1, 10\)"),
    ],
)
def test_bad_models(dataset, factory, complaint):
    with pytest.raises(InputError, match=rf"training\.model: .*{complaint}"):
        trainer_of(dataset, model=own(factory))


def test_a_misspelt_model():
    with pytest.raises(ValidationError, match="did you mean 'lenet5'"):
        TrainingSettings(model="LeNet")


@pytest.mark.parametrize("device", ["gpu", "cuda:99", "meta"])
def test_bad_devices(dataset, device):
    with pytest.raises(InputError, match=f"device: .*{device}"):
        Trainer(dataset, TrainingSettings(), seed=0, device=device)
