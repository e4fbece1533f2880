"""The generated images, asked for and as a stand-in."""

import numpy as np
import pytest

from fl.data.catalog import PUBLISHED, nominal
from fl.data.dataset import load_dataset
from fl.data.published.synthetic import generate
from fl.data.settings import DataSettings


def test_asked_for_it_is_no_stand_in(caplog):
    settings = DataSettings(name="synthetic", synthetic_samples=1003)
    dataset = load_dataset(settings)
    assert dataset.shape == nominal(settings)
    assert (len(dataset.train_targets), len(dataset.test_targets)) == (1003, 200)
    assert dataset.fingerprint == generate(dataset.shape).fingerprint()
    assert not dataset.stand_in
    assert not caplog.records


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_stand_in_has_the_same_shape_and_always_warns(name, caplog, data_folder):
    for _ in range(2):
        caplog.clear()
        dataset = load_dataset(DataSettings(name=name, synthetic_samples=100))
        for words in (name, "GENERATED", "To get the real data", str(data_folder)):
            assert words in caplog.text
    assert (dataset.name, dataset.origin, dataset.stand_in) == ("synthetic", "generated", True)
    assert dataset.shape == PUBLISHED[name].with_samples(100)


def test_learnable_but_not_trivial():
    dataset = load_dataset(DataSettings(name="synthetic", synthetic_samples=2000))
    train, test = (x.reshape(len(x), -1) for x in (dataset.train_inputs, dataset.test_inputs))
    centres = [train[dataset.train_targets == label].mean(axis=0) for label in range(10)]
    nearest = np.argmin([np.linalg.norm(test - centre, axis=1) for centre in centres], axis=0)
    assert 0.3 < np.mean(nearest == dataset.test_targets) < 0.8


def test_published_totals():
    totals = {name: sum(shape.class_counts) for name, shape in PUBLISHED.items()}
    assert totals == {
        "cifar10": 50_000,
        "cifar100": 50_000,
        "mnist": 60_000,
        "fashion_mnist": 60_000,
    }
