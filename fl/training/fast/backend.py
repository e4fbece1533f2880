"""Local training of a hand-written network."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.linalg.blas import saxpy
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from fl.data.catalog import Shape
from fl.training.fast.cnn import Cnn
from fl.training.fast.compiled.backend import Compiled
from fl.training.fast.compiled.cnn.network import BfloatCnn
from fl.training.fast.compiled.lenet5 import LeNet5
from fl.training.fast.compiled.linear import Linear
from fl.training.fast.network import Network, Parameters, buffer
from fl.training.machine import usable_precision
from fl.training.records import Job, Trained
from fl.training.settings import TrainingSettings

#: Batch sizes whose buffers are kept at a time.
KEPT_NETWORKS = 4


def hand_written(
    settings: TrainingSettings, shape: Shape, tensors: dict[str, np.ndarray]
) -> "HandWritten | Compiled | Linear":
    """The backend for `settings.model`. `tensors` is the torch model's `state_dict`."""
    if settings.model == "linear":
        return Linear(settings, shape)
    if settings.model == "lenet5":
        return Compiled(LeNet5, settings, shape, tensors)
    if usable_precision(settings.precision) == "bfloat16":
        return Compiled(BfloatCnn, settings, shape, tensors)
    return HandWritten(settings, shape, tensors)


class HandWritten:
    """`FedProx` with cross-entropy on the CPU. `tensors` is the torch model's `state_dict`."""

    def __init__(
        self, settings: TrainingSettings, shape: Shape, tensors: dict[str, np.ndarray]
    ) -> None:
        self._settings, self._shape = settings, shape
        self._networks: dict[int, Network] = {}
        self._blas = ThreadpoolController().select(user_api="blas")
        self._parameters = Parameters(tensors, shape, Cnn.arrange_parameter)
        self._weights, self._gradient = self._parameters.weights, self._parameters.gradient

    def arrange(self, images: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(Cnn.arrange_images(images))

    def predict(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        self._parameters.load(weights)
        images, size = inputs.shape[Cnn.IMAGE_AXIS], Cnn.INFERENCE_BATCH
        batches = np.split(np.arange(images), range(size, images, size))
        with self._tuned():
            return np.concatenate([self._network(len(b)).forward(inputs, b) for b in batches])

    def descend(
        self, job: Job, inputs: np.ndarray, labels: np.ndarray, batches: Sequence[np.ndarray]
    ) -> Trained:
        self._parameters.load(job.weights)
        anchor, velocity = self._weights.copy(), buffer(len(self._weights))
        with self._tuned():
            for batch in batches:
                network = self._network(len(batch))
                network.backward(_loss_gradient(network.forward(inputs, batch), labels[batch]))
                self._step(velocity, anchor)
        return Trained(self._parameters.dump(), len(batches), {}, {})

    def _step(self, velocity: np.ndarray, anchor: np.ndarray) -> None:
        """`saxpy(x, y, a=a)` is y += a x, in one pass and with no temporary array."""
        velocity *= self._settings.momentum
        velocity += self._gradient
        drift = np.subtract(self._weights, anchor, out=self._gradient)
        saxpy(drift, velocity, a=self._settings.proximal)
        saxpy(velocity, self._weights, a=-self._settings.learning_rate)

    def _network(self, images: int) -> Network:
        if images not in self._networks:
            if len(self._networks) == KEPT_NETWORKS:
                self._networks.popitem()
            self._networks[images] = Cnn(self._parameters.named, self._shape, images)
        return self._networks[images]

    @contextmanager
    def _tuned(self) -> Iterator[None]:
        with self._blas.limit(limits=1), np.errstate():  # leaving errstate restores the size
            np.setbufsize(1024)  # with a larger buffer, NumPy copies what it should broadcast
            yield


def _loss_gradient(logits: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The gradient of the mean cross-entropy with respect to the logits."""
    gradient = np.exp(logits - logits.max(axis=1, keepdims=True))
    gradient /= gradient.sum(axis=1, keepdims=True)
    gradient[np.arange(len(labels)), labels] -= 1
    return gradient / len(labels)
