"""Local training of a hand-written network."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.linalg.blas import saxpy
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from fl.data.catalog import Shape
from fl.training.fast.cnn import Cnn
from fl.training.fast.lenet5 import LeNet5
from fl.training.fast.linear import LinearModel
from fl.training.fast.network import Network, Parameter, buffer
from fl.training.records import Job, Trained
from fl.training.settings import TrainingSettings

NETWORKS: dict[str, type[Network]] = {"cnn": Cnn, "lenet5": LeNet5, "linear": LinearModel}

#: Batch sizes whose buffers are kept at a time.
KEPT_NETWORKS = 4


class HandWritten:
    """`FedProx` with cross-entropy on the CPU. `tensors` is the torch model's `state_dict`."""

    def __init__(
        self, settings: TrainingSettings, shape: Shape, tensors: dict[str, np.ndarray]
    ) -> None:
        self._settings, self._shape = settings, shape
        self._kind = NETWORKS[settings.model]
        self._networks: dict[int, Network] = {}
        self._blas = ThreadpoolController().select(user_api="blas")
        size = sum(tensor.size for tensor in tensors.values())
        self._weights, self._gradient = buffer(size), buffer(size)
        self._order = np.arange(size)  # where each of our weights stands in torch's order
        self._parameters = {}
        end = 0
        for name, tensor in tensors.items():
            part = slice(end, end + tensor.size)
            order = self._kind.arrange_parameter(
                name, self._order[part].reshape(tensor.shape), shape
            )
            self._order[part] = order.flatten()
            self._parameters[name] = Parameter(
                self._weights[part].reshape(order.shape), self._gradient[part].reshape(order.shape)
            )
            end = part.stop

    def arrange(self, images: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._kind.arrange_images(images))

    def predict(self, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        self._weights[:] = weights[self._order]
        images, size = inputs.shape[self._kind.IMAGE_AXIS], self._kind.INFERENCE_BATCH
        batches = np.split(np.arange(images), range(size, images, size))
        with self._tuned():
            return np.concatenate([self._network(len(b)).forward(inputs, b) for b in batches])

    def descend(
        self, job: Job, inputs: np.ndarray, labels: np.ndarray, batches: Sequence[np.ndarray]
    ) -> Trained:
        self._weights[:] = anchor = job.weights[self._order]
        velocity = buffer(len(anchor))
        with self._tuned():
            for batch in batches:
                network = self._network(len(batch))
                network.backward(_loss_gradient(network.forward(inputs, batch), labels[batch]))
                self._step(velocity, anchor)
        trained = np.empty_like(self._weights)
        trained[self._order] = self._weights
        return Trained(trained, len(batches), {}, {})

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
            self._networks[images] = self._kind(self._parameters, self._shape, images)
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
