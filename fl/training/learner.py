"""What one worker does: a client's local training, and the scoring of a model on samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from fl.data.catalog import Shape
from fl.data.inputs import model_inputs
from fl.training.first import first_weights
from fl.training.machine import reuse_freed_memory
from fl.training.models import known_layout
from fl.training.records import Job, Layout, Rehearsal, Trained, Update
from fl.training.scores import LOSSES, loss_of
from fl.training.settings import TrainingSettings
from netsim.randomness import stream

if TYPE_CHECKING:
    from fl.training.autograd.backend import Autograd

#: Samples in a batch when the user's loss is only measured.
OWN_LOSS_BATCH = 64


class Backend(Protocol):
    """The arithmetic of one model."""

    def arrange(self, inputs: np.ndarray) -> Any:
        """Standardised samples, as `inputs` for the others."""

    def predict(self, weights: np.ndarray, inputs: Any) -> np.ndarray:
        """Logits or values, in evaluation mode."""

    def descend(
        self, job: Job, inputs: Any, targets: np.ndarray, batches: Sequence[np.ndarray]
    ) -> Trained:
        """Local training, on batches of rows."""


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
        self._recipe, settings, shape = recipe, recipe.settings, recipe.shape
        self._loss = loss_of(settings, shape)
        is_ours = (recipe.device, self._loss) == ("cpu", "cross_entropy")
        self._known = known_layout(settings.model, shape) if is_ours else None
        self._scorer: Backend
        if self._known:
            # Imported here, so that a process which leaves training to workers loads no backend.
            from fl.training.fast.backend import hand_written

            self._scorer = hand_written(settings, shape, self.tensors(self.first_model()[1]))
        else:
            self._scorer, shape = self._plain, self._plain.shape
        self._shape = shape
        self._trainer: Backend = self._scorer if settings.local == "fedprox" else self._plain
        reuse_freed_memory()
        # Whole images, not one value a channel: NumPy is slow over an innermost axis of 3.
        pixels = (shape.height, shape.width, 1) if shape.image else ()
        self._mean = np.tile(np.array(recipe.mean, np.float32), pixels)
        self._std = np.tile(np.array(recipe.std, np.float32), pixels)

    @cached_property
    def _plain(self) -> "Autograd":
        """Made when it is first needed, so that a hand-written model never loads torch."""
        from fl.training.autograd.backend import Autograd

        recipe = self._recipe
        return Autograd(recipe.settings, recipe.shape, recipe.seed, recipe.device)

    def first_model(self) -> tuple[Layout, np.ndarray]:
        if self._known:
            return self._known, first_weights(self._known, self._recipe.seed)
        return self._plain.layout(), self._plain.initial_weights

    def tensors(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return self._known.named(weights.copy()) if self._known else self._plain.tensors(weights)

    def rehearse(self, broadcast: Mapping[str, np.ndarray]) -> Rehearsal:
        return self._plain.rehearse(broadcast)

    @np.errstate(all="ignore")
    def train(self, job: Job, samples: np.ndarray, targets: np.ndarray) -> Update:
        samples = self._standardised(samples)
        inputs = self._scorer.arrange(samples)
        own_inputs = inputs if self._trainer is self._scorer else self._trainer.arrange(samples)
        before = each = self._losses(job.weights, inputs, targets)
        if self._loss not in LOSSES and np.ptp(before[:OWN_LOSS_BATCH]) == 0:  # A batch's mean.
            alone = self._plain.own_losses(job.weights, inputs, targets, batch_size=1)
            each = np.where(np.isfinite(alone), alone, before)
        trained = self._trainer.descend(job, own_inputs, targets, self._batches(job))
        return Update(
            **trained._asdict(),
            loss_before=float(before.mean()),
            loss_after=float(self._losses(trained.weights, inputs, targets).mean()),
            rms_loss=float(np.sqrt(np.mean(each**2))),
        )

    @np.errstate(all="ignore")
    def score(
        self, weights: np.ndarray, samples: np.ndarray, targets: np.ndarray
    ) -> tuple[float, np.ndarray | None]:
        """The summed loss, and the predictions if the model's output is one."""
        inputs = self._scorer.arrange(self._standardised(samples))
        understood = self._known or self._plain.objective.outputs.understood
        predictions = self._scorer.predict(weights, inputs) if understood else None
        if self._loss in LOSSES and predictions is not None:
            return float(LOSSES[self._loss](predictions, targets).sum()), predictions
        return float(self._losses(weights, inputs, targets).sum()), predictions

    def _losses(self, weights: np.ndarray, inputs: Any, targets: np.ndarray) -> np.ndarray:
        if self._loss in LOSSES:
            return LOSSES[self._loss](self._scorer.predict(weights, inputs), targets)
        return self._plain.own_losses(weights, inputs, targets, OWN_LOSS_BATCH)

    def _standardised(self, samples: np.ndarray) -> np.ndarray:
        shape = self._shape
        if not (self._recipe.mean or shape.image) and samples.shape[1:] == shape.features:
            return np.asarray(samples, shape.dtype)
        if not shape.image:
            return model_inputs(samples, shape, self._recipe.mean, self._recipe.std)
        images = samples.astype(np.float32)
        images -= self._mean
        images /= self._std
        return images

    def _batches(self, job: Job) -> list[np.ndarray]:
        samples, size = len(job.rows), self._recipe.settings.batch_size
        rng = stream(self._recipe.seed, "shuffle", job.user, job.round)
        orders = [rng.permutation(samples) for _ in range(job.epochs)]
        return [
            order[start : start + size] for order in orders for start in range(0, samples, size)
        ]
