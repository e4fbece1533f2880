"""Small data sets, and a client's training in one call."""

from pathlib import Path

import numpy as np

from fl.data.given import Data
from fl.training.records import Job
from fl.training.settings import TrainingSettings
from fl.training.trainer import Trainer


def own(factory):
    """The reference to a factory of own_models.py."""
    return f"{Path(__file__).with_name('own_models.py')}:{factory}"


def data_of(samples, targets, **keys):
    """Trained and tested on the same samples, which the model gets as they are."""
    pair = np.asarray(samples), np.asarray(targets)
    return Data(pair, pair, **{"standardise": False} | keys).dataset


def blobs(*shape, classes=3, samples=40):
    labels = np.arange(samples) % classes
    noise = np.random.default_rng(0).normal(size=(samples, *shape))
    return data_of((noise.T + labels).T, labels, inputs="features")


def trainer_of(dataset, seed=7, workers=1, **keys):
    return Trainer(dataset, TrainingSettings(**keys), seed=seed, workers=workers)


def train(trainer, samples, epochs=1, user=0, round=0, **others):
    job = Job(user, round, np.arange(samples), epochs, trainer.initial_weights(), **others)
    [update] = trainer.train([job])
    return update
