"""The hand-written networks against the torch models."""

import os
import subprocess
import sys

import numpy as np
import pytest

from fl.data.catalog import Shape
from fl.training.autograd.backend import Autograd
from fl.training.fast.backend import hand_written
from fl.training.records import Job
from fl.training.settings import TrainingSettings

SHAPES = {
    "cifar10": Shape.of_images(3, 32, 32, (1,) * 10),
    "cifar100": Shape.of_images(3, 32, 32, (1,) * 100),
    "mnist": Shape.of_images(1, 28, 28, (1,) * 10),
    "oblong with spare pixels": Shape.of_images(4, 15, 23, (1,) * 3),
    "one patch": Shape.of_images(2, 4, 4, (1,) * 2),
}
MODELS = ("cnn", "lenet5", "linear")
CASES = [(m, s) for m in MODELS for s in SHAPES if (m, s) != ("lenet5", "one patch")]


@pytest.mark.parametrize(("model", "data"), CASES)
@pytest.mark.parametrize(
    "sizes", [[32], [1], [32, 5, 1, 2, 3, 32, 7]], ids=["a gradient", "one image", "many steps"]
)
def test_matches_autograd(model, data, sizes):
    shape = SHAPES[data]
    settings = TrainingSettings(model=model, learning_rate=0.002, momentum=0.8, proximal=30.0)
    plain = Autograd(settings, shape, 0, "cpu")
    fast = hand_written(settings, shape, plain.tensors(plain.initial_weights))
    rng = np.random.default_rng(1)
    images = rng.normal(size=(37, shape.height, shape.width, shape.channels)).astype(np.float32)
    images[::2, :12] = -1  # a plain background, as in MNIST, gives max pooling ties
    labels = rng.integers(shape.classes, size=37)
    batches = [rng.permutation(37)[:size] for size in sizes]
    # GroupNorm starts with gains of 1 and shifts of 0, which would hide a missing term.
    start = plain.initial_weights + rng.normal(0, 0.1, plain.initial_weights.size).astype(
        np.float32
    )

    logits, changes = [], []
    for backend in (plain, fast):
        inputs = backend.arrange(images)
        logits.append(backend.predict(start, inputs))
        trained = backend.descend(Job(0, 0, np.arange(37), 1, start), inputs, labels, batches)
        changes.append(plain.tensors(trained.weights - start))

    np.testing.assert_allclose(logits[1], logits[0], atol=2e-5)
    for name, expected in changes[0].items():
        tolerance = 1e-4 * abs(expected).max() + 2.5e-7  # two roundings of a weight near 1
        np.testing.assert_allclose(changes[1][name], expected, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("name", ["conv1.weight", "norm1.bias", "norm2.weight"])
def test_relu_does_not_hide_a_weight_that_is_not_a_number(name):
    shape = SHAPES["mnist"]
    plain = Autograd(TrainingSettings(), shape, 0, "cpu")
    tensors = plain.tensors(plain.initial_weights)
    fast = hand_written(TrainingSettings(), shape, tensors)
    tensors[name].flat[0] = np.nan
    weights = np.concatenate([tensor.ravel() for tensor in tensors.values()])
    images = np.ones((3, 28, 28, 1), np.float32)
    assert np.isnan(fast.predict(weights, fast.arrange(images))).all()


def test_a_full_disk_does_not_stop_the_compiler(tmp_path):
    script = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
import numpy as np
from fl.training.fast.group_norm import _sum_images
total = np.zeros(2, np.float32)
_sum_images(np.float32([1, 2, 3, 4]), total)
print(total.tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], env=environment)
    assert printed.strip() == b"[4.0, 6.0]"
