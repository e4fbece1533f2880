"""Local training and evaluation for the round engine, spread over the workers."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from fl.data.dataset import Dataset
from fl.data.splits import Progress
from fl.training.learner import Learner, Recipe
from fl.training.machine import usable_precision
from fl.training.pool import start_pool
from fl.training.pretrained.features import dataset_features, feature_shape
from fl.training.records import Evaluation, Job, Update, bits_of
from fl.training.scores import evaluation, loss_of
from fl.training.settings import TrainingSettings
from netsim.errors import InputError
from netsim.parts import PartError, can_travel, label, references

_log = logging.getLogger(__name__)

#: Samples scored in one call. It is fixed, so that the sums do not depend on the workers.
CHUNK = 256
_MOST_GATHERED_BYTES = 200_000_000

#: Inputs and targets.
Split = tuple[np.ndarray, np.ndarray]


class Trainer:
    """A context manager. Its results are the same, bit for bit, for any number of workers.

    Workers hold no data: each call carries its own samples. One worker means this process.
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
        if workers < 1:
            raise InputError(f"workers: expected 1 or more, got {workers}")
        if usable_precision(settings.precision, device) != settings.precision:
            _log.warning(
                'training.precision = "bfloat16" needs a CPU with AVX-512 BF16, which this one '
                "lacks, so training is in float32"
            )
        self._settings, self._classes = settings, dataset.shape.classes
        self.loss_name = label(loss_of(settings, dataset.shape))
        self._extra_bits: int | None = None
        self._highest_loss, self._has_warned = 0.0, False
        inputs = [dataset.train_inputs, dataset.test_inputs]
        recipe = Recipe(settings, dataset.shape, dataset.mean, dataset.std, seed, device)
        if settings.backbone:
            recipe = replace(recipe, shape=feature_shape(dataset.shape), mean=(), std=())
            tell = progress or (lambda task, done, total: None)
            inputs = dataset_features(dataset, settings.backbone_pixels, workers, device, tell)
        self._train, self._test = (
            (inputs[0], dataset.train_targets),
            (inputs[1], dataset.test_targets),
        )
        self._gathered: dict[tuple[str, bytes], list[Split]] = {}
        # Sending a client's samples to a worker would take longer than this training does.
        work = settings.model, settings.local, self.loss_name, device
        self._is_light = work == ("linear", "fedprox", "cross_entropy", "cpu")
        if self._is_light or not all(map(can_travel, references(settings).values())):
            workers = 1
        self._pool = start_pool(partial(Learner, recipe), workers)
        try:
            [(self.layout, self._initial_weights)] = self._pool.map(Learner.first_model, [()])
        except BaseException:
            self._pool.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.close()

    def initial_weights(self) -> np.ndarray:
        """The first global model, which depends only on the seed."""
        return self._initial_weights.copy()

    def extra_bits(self, broadcast: Mapping[str, np.ndarray]) -> int:
        """Try local training, and give what it adds to an upload. No update may then add more."""
        if self._settings.local == "fedprox":
            return 0
        [rehearsal] = self._pool.map(Learner.rehearse, [(dict(broadcast),)])
        self._extra_bits = rehearsal.accept()
        return self._extra_bits

    def train(self, jobs: Sequence[Job]) -> Iterator[Update]:
        """The update of each job, in order. Leave the jobs' weights alone until the last."""
        calls = ((job, *_take(self._train, job.rows)) for job in jobs)
        losses = []
        for update in self._pool.map(Learner.train, calls):
            losses.append((update.loss_before, update.loss_after))
            if self._extra_bits is not None and bits_of(update.extra) > self._extra_bits:
                raise PartError(
                    f"training.local: {label(self._settings.local)} returned "
                    f"{bits_of(update.extra)} bits, but uploads were timed for {self._extra_bits}. "
                    "Give it an attribute extra_bits, the most that it ever returns"
                )
            yield update
        if losses and not self._has_warned:
            self._warn_if_diverged(*np.transpose(losses))

    def evaluate(self, weights: np.ndarray, rows: np.ndarray) -> Evaluation:
        """On `rows` of the test split."""
        calls = ((weights, *chunk) for chunk in self._test_chunks(rows))
        losses, outputs = zip(*self._pool.map(Learner.score, calls), strict=True)
        predictions = None if outputs[0] is None else np.concatenate(outputs)
        loss = float(np.cumsum(losses)[-1]) / len(rows)
        return evaluation(loss, predictions, self._test[1][rows], self._classes)

    def losses(
        self, weights: np.ndarray, rows_per_client: Sequence[np.ndarray] | np.ndarray
    ) -> np.ndarray:
        """The mean loss on each client's rows of the training split."""
        chunks = [(k, chunk) for k, rows in enumerate(rows_per_client) for chunk in _chunks(rows)]
        calls = ((weights, *_take(self._train, chunk)) for _, chunk in chunks)
        scores = self._pool.map(Learner.score, calls)
        totals = np.zeros(len(rows_per_client))
        for (client, _), (loss, _) in zip(chunks, scores, strict=True):
            totals[client] += loss
        return totals / [len(rows) for rows in rows_per_client]

    def tensors(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The `state_dict` of the torch model that has these weights."""
        [tensors] = self._pool.map(Learner.tensors, [(weights,)])
        return tensors

    def _warn_if_diverged(self, before: np.ndarray, after: np.ndarray) -> None:
        """Against the highest loss so far, since one near 0 may well grow tenfold by chance."""
        self._highest_loss = np.abs(before[np.isfinite(before)]).max(initial=self._highest_loss)
        diverged = ~(after <= 10 * self._highest_loss)
        if diverged.mean() >= 0.25:
            self._has_warned = True
            _log.warning(
                "Local training diverges: the loss of %d of %d clients grew over tenfold. Lower "
                "training.learning_rate (%g), or bring inputs and targets to a scale of about 1.",
                *(diverged.sum(), diverged.size, self._settings.learning_rate),
            )

    def _test_chunks(self, rows: np.ndarray) -> Iterable[Split]:
        """Gathering samples takes longer than a light model's pass over them, so it keeps them."""
        chunks = (_take(self._test, chunk) for chunk in _chunks(rows))
        if not (self._is_light and self._test[0].nbytes <= _MOST_GATHERED_BYTES):
            return chunks
        key = rows.dtype.str, rows.tobytes()
        if key not in self._gathered:  # A run asks for two sets: validation and test.
            self._gathered = dict([*self._gathered.items(), (key, list(chunks))][-2:])
        return self._gathered[key]


def _chunks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + CHUNK] for start in range(0, len(rows) or 1, CHUNK)]


def _take(split: Split, rows: np.ndarray) -> Split:
    if len(rows) == 0:
        raise ValueError("there are no rows to train or to score on")
    inputs, targets = split
    own_targets = targets[rows]  # This checks the rows. With "raise", `take` would copy twice.
    if not inputs.flags.c_contiguous:  # `take` would copy it all.
        return inputs[rows], own_targets
    taken = _on_cache_line((len(rows), *inputs.shape[1:]), inputs.dtype)
    return inputs.take(rows, 0, taken, mode="wrap"), own_targets


def _on_cache_line(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array in which no vector load straddles two lines, which would double its cost."""
    spare = np.empty(math.prod(shape) * dtype.itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, spare, -spare.ctypes.data % 64)
