"""Local training and evaluation for the round engine, spread over the workers."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Self

import numpy as np

from fl.data.dataset import Dataset
from fl.training.features import Progress
from fl.training.learner import Learner, Recipe
from fl.training.pool import InProcess, Pool
from fl.training.records import Evaluation, Job, Update
from fl.training.settings import TrainingSettings
from netsim.errors import InputError

#: Images scored in one call. It is fixed, so that the sums do not depend on the workers.
CHUNK = 256


class Trainer:
    """A context manager. Its results are the same, bit for bit, for any number of workers.

    Workers hold no data: each call carries its own images. One worker means this process.
    """

    def __init__(
        self,
        dataset: Dataset,
        settings: TrainingSettings,
        *,
        seed: int,
        workers: int = 1,
        device: str = "cpu",
        progress: Progress | None = None,
    ) -> None:
        self.loss_name = "cross_entropy"
        if workers < 1:
            raise InputError(f"workers: expected 1 or more, got {workers}")
        if settings.model.startswith("__main__:"):
            workers = 1  # a model defined in a script or a notebook exists only in this process
        self._train = dataset.train_images, dataset.train_labels
        self._test = dataset.test_images, dataset.test_labels
        recipe = Recipe(settings, dataset.shape, dataset.mean, dataset.std, seed, device)
        make = partial(Learner, recipe)
        self._pool = InProcess(make) if workers == 1 else Pool(make, workers)
        [(self.layout, self._initial_weights)] = self._pool.map(Learner.first_model, [()])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.close()

    def initial_weights(self) -> np.ndarray:
        """The first global model, which depends only on the seed."""
        return self._initial_weights.copy()

    def extra_bits(self, broadcast: Mapping[str, np.ndarray]) -> int:
        """What local training adds to an upload, given the aggregator's `broadcast`."""
        return 0

    def train(self, jobs: Sequence[Job]) -> Iterator[Update]:
        """The update of each job, in order. Leave the jobs' weights alone until the last."""
        return self._pool.map(Learner.train, ((job, *_take(self._train, job.rows)) for job in jobs))

    def evaluate(self, weights: np.ndarray, rows: np.ndarray) -> Evaluation:
        """Loss and accuracy on `rows` of the test split."""
        [(loss, accuracy)] = self._score(weights, self._test, [rows]).tolist()
        return Evaluation(loss, accuracy)

    def losses(
        self, weights: np.ndarray, rows_per_client: Sequence[np.ndarray] | np.ndarray
    ) -> np.ndarray:
        """The mean loss on each client's rows of the training split."""
        return self._score(weights, self._train, list(rows_per_client))[:, 0]

    def tensors(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The `state_dict` of the torch model that has these weights."""
        [tensors] = self._pool.map(Learner.tensors, [(weights,)])
        return tensors

    def _score(
        self, weights: np.ndarray, split: tuple[np.ndarray, np.ndarray], groups: list[np.ndarray]
    ) -> np.ndarray:
        """A row of (mean loss, accuracy) for each group of rows."""
        chunks = [
            (group, chunk)
            for group, rows in enumerate(groups)
            for chunk in np.split(rows, range(CHUNK, len(rows), CHUNK))
        ]
        scores = self._pool.map(Learner.score, ((weights, *_take(split, c)) for _, c in chunks))
        totals = np.zeros((len(groups), 2))
        for (group, _), score in zip(chunks, scores, strict=True):
            totals[group] += score
        return totals / np.reshape([len(rows) for rows in groups], (-1, 1))


def _take(split: tuple[np.ndarray, np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(rows) == 0:
        raise ValueError("there are no rows to train or to score on")
    images, labels = split
    return images[rows], labels[rows]
