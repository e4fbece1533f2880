"""What one worker does: a client's local training, and the scoring of a model on images."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fl.data.catalog import Shape
from fl.training.records import Job, Layout, Update
from fl.training.settings import TrainingSettings
from netsim.randomness import stream


class Backend(Protocol):
    """The arithmetic of one model."""

    def arrange(self, images: np.ndarray) -> Any:
        """Standardised float32 (image, height, width, channel), as `inputs` for the others."""

    def logits(self, weights: np.ndarray, inputs: Any) -> np.ndarray:
        """The model's output, (image, class), in evaluation mode."""

    def descend(
        self,
        weights: np.ndarray,
        inputs: Any,
        labels: np.ndarray,
        batches: Iterable[np.ndarray],
        seed: int,
    ) -> np.ndarray:
        """New weights, after a step on each batch of rows. `seed` is for dropout and its like.

        With g the gradient of the batch's mean cross-entropy and q the weights given, a step is
        v = momentum v + g + proximal (w - q), then w = w - learning_rate v. v starts at 0.
        """


@dataclass(frozen=True)
class Recipe:
    """All that it takes to make the same `Learner` in any process."""

    settings: TrainingSettings
    shape: Shape
    mean: tuple[float, ...]
    std: tuple[float, ...]
    seed: int
    device: str


class Learner:
    """Holds a model but no data, and remembers nothing from one call to the next."""

    def __init__(self, recipe: Recipe) -> None:
        # Imported here, so that a process which leaves training to workers never loads torch.
        from fl.training.autograd import Autograd
        from fl.training.fast.backend import NETWORKS, HandWritten

        self._recipe = recipe
        self._plain = Autograd(recipe.settings, recipe.shape, recipe.seed, recipe.device)
        self._backend: Backend = self._plain
        if recipe.settings.model in NETWORKS and recipe.device == "cpu":
            tensors = self._plain.tensors(self._plain.initial_weights)
            self._backend = HandWritten(recipe.settings, recipe.shape, tensors)
        # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise
        # the images of each call land on fresh pages, which the kernel must first clear.
        np.empty(30_000_000, np.uint8)
        # Whole images, not one value a channel: NumPy is slow over an innermost axis of 3.
        pixels = (recipe.shape.height, recipe.shape.width, 1)
        self._mean = np.tile(np.array(recipe.mean, np.float32), pixels)
        self._std = np.tile(np.array(recipe.std, np.float32), pixels)

    def first_model(self) -> tuple[Layout, np.ndarray]:
        return self._plain.layout, self._plain.initial_weights

    def tensors(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return self._plain.tensors(weights)

    @np.errstate(all="ignore")
    def train(self, job: Job, images: np.ndarray, labels: np.ndarray) -> Update:
        inputs = self._inputs(images)
        key = (job.user, job.round)
        batches = self._batches(len(labels), job.epochs, stream(self._recipe.seed, "shuffle", *key))
        dropout_seed = int(stream(self._recipe.seed, "dropout", *key).integers(2**63))
        before = cross_entropy(self._backend.logits(job.weights, inputs), labels)
        weights = self._backend.descend(job.weights, inputs, labels, batches, dropout_seed)
        after = cross_entropy(self._backend.logits(weights, inputs), labels)
        return Update(
            weights,
            loss_before=float(before.mean()),
            loss_after=float(after.mean()),
            rms_loss=float(np.sqrt(np.mean(before**2))),
            steps=job.epochs * -(-len(labels) // self._recipe.settings.batch_size),
        )

    @np.errstate(all="ignore")
    def score(
        self, weights: np.ndarray, images: np.ndarray, labels: np.ndarray
    ) -> tuple[float, int]:
        """The summed loss, and the number right. An output that is not finite is wrong."""
        logits = self._backend.logits(weights, self._inputs(images))
        right = (logits.argmax(axis=1) == labels) & np.isfinite(logits.max(axis=1))
        return float(cross_entropy(logits, labels).sum()), int(right.sum())

    def _inputs(self, images: np.ndarray) -> Any:
        standardised = images.astype(np.float32)
        standardised -= self._mean
        standardised /= self._std
        return self._backend.arrange(standardised)

    def _batches(self, samples: int, epochs: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        size = self._recipe.settings.batch_size
        for _ in range(epochs):
            yield from np.split(rng.permutation(samples), range(size, samples, size))


def cross_entropy(logits: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The loss on each sample, in nats."""
    shifted = logits.astype(np.float64) - logits.max(axis=1, keepdims=True)
    return np.log(np.exp(shifted).sum(axis=1)) - shifted[np.arange(len(labels)), labels]
