"""`cnn` in bfloat16, against torch with the same roundings and against plain float32."""

import numpy as np
import pytest
import torch
from pydantic import ValidationError
from torch.nn.functional import conv2d, cross_entropy

from fl.data.catalog import Shape
from fl.training import architectures, machine
from fl.training.fast.backend import hand_written
from fl.training.records import Job
from fl.training.settings import TrainingSettings
from tests.fl.training.small import blobs, trainer_of

needs_bfloat16 = pytest.mark.skipif(
    not machine.has_instructions("avx512bf16"), reason="this CPU has no bfloat16"
)
SHAPES = {
    "cifar10": Shape.of_images(3, 32, 32, (1,) * 10),
    "mnist with 23 classes": Shape.of_images(1, 28, 28, (1,) * 23),
    "oblong with spare pixels": Shape.of_images(4, 15, 23, (1,) * 3),
    "one patch": Shape.of_images(2, 4, 4, (1,) * 2),
}


class Case:
    """A torch model, away from the gains of 1 and shifts of 0 that would hide a missing term."""

    def __init__(self, shape, images=37):
        torch.manual_seed(0)
        self.shape, rng = shape, np.random.default_rng(1)
        self.model = architectures.cnn(shape.channels, shape.height, shape.width, shape.classes)
        for norm in (self.model.norm1, self.model.norm2):
            for parameter in norm.parameters():
                parameter.data += 0.2 * torch.randn_like(parameter)
        self.tensors = {name: t.numpy().copy() for name, t in self.model.state_dict().items()}
        self.start = np.concatenate([tensor.ravel() for tensor in self.tensors.values()])
        self.labels = rng.integers(shape.classes, size=images)
        patterns = rng.normal(size=(shape.classes, shape.height, shape.width, shape.channels))
        noise = rng.normal(size=(images, *patterns.shape[1:]))
        self.images = (patterns[self.labels] + noise).astype(np.float32)

    def backend(self, **settings):
        return hand_written(TrainingSettings(**settings), self.shape, self.tensors)

    def change(self, backend, batches):
        job = Job(0, 0, np.arange(len(self.labels)), 1, self.start)
        trained = backend.descend(job, backend.arrange(self.images), self.labels, batches)
        return trained.weights - self.start

    def logits(self, rows, rounding):
        """With `rounding`, a convolution's two factors and its output's gradient are bfloat16."""
        x = torch.from_numpy(self.images[rows]).permute(0, 3, 1, 2)
        for layer in self.model:
            if rounding and isinstance(layer, torch.nn.Conv2d):
                factors = (t + (t.bfloat16().float() - t).detach() for t in (x, layer.weight))
                x = conv2d(*factors, None, layer.stride, layer.padding)
                x.register_hook(lambda slope: slope.bfloat16().float())
                x = x + layer.bias[:, None, None]
            else:
                x = layer(x)
        return x

    def loss(self, rows, rounding):
        return cross_entropy(self.logits(rows, rounding), torch.from_numpy(self.labels[rows]))


def error(found, expected):
    return np.linalg.norm(found - np.ravel(expected)) / np.linalg.norm(expected)


@needs_bfloat16
@pytest.mark.parametrize("data", SHAPES)
def test_logits_and_gradients_are_those_of_torch_with_the_same_roundings(data):
    case = Case(SHAPES[data])
    backend = case.backend(precision="bfloat16", learning_rate=1)
    logits = backend.predict(case.start, backend.arrange(case.images))
    assert error(logits.ravel(), case.logits(np.arange(37), rounding=True).detach().numpy()) < 2e-4
    for size in (32, 11, 1):
        rows = np.random.default_rng(size).permutation(37)[:size]
        found = -case.change(backend, [rows])
        expected = torch.autograd.grad(case.loss(rows, rounding=True), case.model.parameters())
        for name, gradient in zip(case.tensors, expected, strict=True):
            part, found = np.split(found, [gradient.numel()])
            assert error(part, gradient.numpy()) < 2e-3, (name, size)


@needs_bfloat16
def test_a_client_ends_near_where_float32_autograd_does():
    case, rng = Case(SHAPES["cifar10"], images=100), np.random.default_rng(2)
    batches = [rows for _ in range(4) for rows in np.split(rng.permutation(100), [32, 64, 96])]
    backend = case.backend(precision="bfloat16", proximal=0)
    found = case.change(backend, batches)
    optimiser = torch.optim.SGD(case.model.parameters(), lr=1e-3, momentum=0.9)
    for rows in batches:
        optimiser.zero_grad()
        case.loss(rows, rounding=False).backward()
        optimiser.step()
    trained = torch.nn.utils.parameters_to_vector(case.model.parameters()).detach().numpy()
    assert 1e-4 < error(found, trained - case.start) < 0.02
    assert case.change(backend, batches).tobytes() == found.tobytes()


@needs_bfloat16
@pytest.mark.parametrize("name", ["conv1.weight", "norm1.bias", "norm2.weight"])
def test_a_weight_that_is_not_a_number_shows_and_leaves_nothing_behind(name):
    case = Case(SHAPES["one patch"])
    backend, batches = case.backend(precision="bfloat16"), [np.arange(5)]
    sound, before = case.start, case.change(backend, batches)
    case.tensors[name].flat[0] = np.nan
    case.start = np.concatenate([tensor.ravel() for tensor in case.tensors.values()])
    assert np.isnan(backend.predict(case.start, backend.arrange(case.images))).all()
    assert np.isnan(case.change(backend, batches)).any()
    case.start = sound
    assert case.change(backend, batches).tobytes() == before.tobytes()


def test_a_cpu_without_bfloat16_computes_in_float32(monkeypatch):
    monkeypatch.setattr(machine, "has_instructions", lambda name: False)
    assert machine.usable_precision("bfloat16") == "float32"
    assert machine.usable_precision("bfloat16", "cuda:1") == "bfloat16"
    case, batches = Case(SHAPES["one patch"]), [np.arange(5)]
    asked, plain = (
        case.change(case.backend(precision=p), batches) for p in ("bfloat16", "float32")
    )
    assert asked.tobytes() == plain.tobytes()


@pytest.mark.parametrize("precision", ["float32", "bfloat16"])
def test_falling_back_to_float32_is_told(monkeypatch, caplog, precision):
    monkeypatch.setattr(machine, "has_instructions", lambda name: False)
    trainer_of(blobs(5), model="mlp", precision=precision)
    assert caplog.text.count("training is in float32") == (precision == "bfloat16")


@pytest.mark.parametrize("model", ["lenet5", "linear"])
def test_a_model_that_has_no_bfloat16_refuses_it(model):
    with pytest.raises(ValidationError, match="float32 only"):
        TrainingSettings(model=model, precision="bfloat16")
