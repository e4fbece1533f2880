"""The quicker ways of running a user's model, against plain torch."""

import copy
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import nn

from fl.training import machine
from fl.training.autograd.forward import try_channels_last, use_bfloat16
from fl.training.local import fedprox
from netsim.errors import InputError
from tests.fl.training.small import blobs, train, trainer_of


@pytest.fixture(autouse=True)
def _bfloat16_on_any_cpu(monkeypatch):
    """torch emulates the instructions where they are missing."""
    monkeypatch.setattr(machine, "has_instructions", lambda name: True)


class Tutorial(nn.Module):
    """It has the `view` that channels-last forbids, dropout, and pooling of several kinds."""

    def __init__(self, channels, classes):
        super().__init__()
        self.first, self.second = nn.Conv2d(channels, 4, 5), nn.Conv2d(4, 6, 4)
        self.pool, self.head = nn.MaxPool2d(2), nn.Linear(6 * 4 * 4, classes)

    def forward(self, images):
        x = self.pool(self.first(images).relu())  # 28 x 28, halved
        x = nn.functional.max_pool2d(nn.functional.max_pool2d(x, 2, 1), 2, 1, 1)  # 14 x 14 again
        x = nn.functional.max_pool2d(self.pool(self.second(x)), 2, 1)  # from 11 x 11
        self.is_channels_last = not x.is_contiguous()
        return self.head(nn.functional.dropout2d(x, 0.3, self.training).view(len(x), -1))


class WritesThroughAView(nn.Conv2d):
    def forward(self, images):
        x = super().forward(images)
        x.view(len(x), -1)[:, ::2] = 0
        return x.mean(dim=(2, 3))


class ReadsMemory(nn.Conv2d):
    def forward(self, images):
        return super().forward(images).as_strided((len(images), 4), (4, 1))


@pytest.mark.parametrize("channels", [1, 3])
def test_channels_last_changes_no_output_and_no_gradient(channels):
    torch.manual_seed(0)
    plain, images = Tutorial(channels, 3), torch.randn(5, channels, 32, 32)
    quick = copy.deepcopy(plain)
    assert try_channels_last(quick, images[:2])
    results = []
    for model in (plain, quick):
        torch.manual_seed(1)
        gradients = torch.autograd.grad(model(images).square().sum(), [*model.parameters()])
        with torch.no_grad():
            results.append([*gradients, model.eval()(images), model(images[:1])])
    torch.testing.assert_close(*results, rtol=1e-4, atol=1e-5)
    assert (plain.is_channels_last, quick.is_channels_last) == (False, True)


@pytest.mark.parametrize("kind", [WritesThroughAView, ReadsMemory])
def test_a_model_that_counts_on_the_layout_keeps_it(kind):
    torch.manual_seed(0)
    model, images = kind(3, 4, 3), torch.randn(2, 3, 8, 8)
    expected = model(images)
    assert not try_channels_last(model, images)
    assert model(images).equal(expected)


def test_a_client_trains_as_it_does_in_the_usual_layout(dataset):
    quick, plain = (
        train(trainer_of(dataset, model=Tutorial, local=local, learning_rate=0.02), 70, epochs=2)
        for local in ("fedprox", fedprox.FedProx())
    )
    np.testing.assert_allclose(quick.weights, plain.weights, atol=1e-6)
    assert not np.array_equal(quick.weights, plain.weights)  # Its sums were in another order.


@pytest.mark.parametrize("local", ["fedprox", fedprox.FedProx()], ids=["built-in", "own"])
def test_bfloat16_keeps_steps_that_are_too_small_for_it(local):
    data, changes = blobs(20), []
    for precision in ("float32", "bfloat16"):
        trainer = trainer_of(
            data, model="mlp", local=local, precision=precision, learning_rate=1e-5
        )
        changes.append(train(trainer, 40, epochs=2).weights - trainer.initial_weights())
    assert np.abs(changes[0]).max() < 2**-8 * 0.05  # Less than a typical weight's last bit.
    assert 1e-3 < np.linalg.norm(changes[1] - changes[0]) / np.linalg.norm(changes[0]) < 0.1


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (lambda y: (y, None), lambda out: out[0]),
        (lambda y: {"logits": [y]}, lambda out: out["logits"][0]),
        (namedtuple("Output", "logits"), lambda out: out.logits),
        (lambda y: SimpleNamespace(logits=y), lambda out: out.logits),
    ],
)
def test_bfloat16_outputs_come_back_as_float32_in_their_form(wrap, unwrap):
    class Wrapping(nn.Linear):
        def forward(self, inputs):
            return wrap(super().forward(inputs))

    model = Wrapping(4, 3)
    use_bfloat16(model, torch.device("cpu"))
    logits = unwrap(model(torch.ones(2, 4)))
    assert logits.dtype == torch.float32
    assert logits.equal(logits.bfloat16().float())


def test_a_cpu_without_bfloat16_trains_in_float32(monkeypatch):
    monkeypatch.setattr(machine, "has_instructions", lambda name: False)
    asked, plain = (
        train(trainer_of(blobs(5), model="mlp", precision=precision), 40)
        for precision in ("bfloat16", "float32")
    )
    np.testing.assert_array_equal(asked.weights, plain.weights)


def test_a_model_that_cannot_run_in_bfloat16_is_refused():
    class ThroughNumpy(nn.Linear):
        def forward(self, inputs):
            outputs = super().forward(inputs)
            return outputs - outputs.detach().numpy().mean()

    with pytest.raises(InputError, match=r'training\.precision cannot be "bfloat16".*BFloat16'):
        trainer_of(blobs(5), model=ThroughNumpy(5, 3), precision="bfloat16")


def test_a_model_that_a_file_holds_ready_made_is_left_as_it_was(tmp_path):
    (tmp_path / "made.py").write_text("import torch\nnet = torch.nn.Linear(5, 3)")
    first, _, again = (
        train(trainer_of(blobs(5), model=f"{tmp_path}/made.py:net", precision=precision), 40)
        for precision in ("float32", "bfloat16", "float32")
    )
    np.testing.assert_array_equal(again.weights, first.weights)
