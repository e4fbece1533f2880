"""Train any torch model, on any device, by automatic differentiation."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn

from fl.data.catalog import Shape
from fl.training.architectures import BUILT_IN, build_model
from fl.training.settings import TrainingSettings
from fl.training.state import layout_of, read_weights, trainable, write_weights
from netsim.errors import InputError

INFERENCE_BATCH = 64


class Autograd:
    """The plain `Backend`. It leaves torch's thread count and random state as it found them."""

    def __init__(self, settings: TrainingSettings, shape: Shape, seed: int, device: str) -> None:
        self._settings = settings
        self._device = _usable_device(device)
        # Channels-last is faster, but breaks the `x.view(...)` that many users' models contain.
        built_in = settings.model in BUILT_IN
        self._format = torch.channels_last if built_in else torch.contiguous_format
        with self._isolated(seed=0):
            self._model = build_model(settings.model, shape, seed)
            self.layout = layout_of(self._model)
            self.initial_weights = read_weights(self._model)
            self._model.to(self._device)
            if built_in:
                self._model.to(memory_format=self._format)

    def tensors(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        write_weights(self._model, weights)
        return {
            name: tensor.cpu().numpy().copy(order="C")
            for name, tensor in self._model.state_dict().items()
            if torch.is_tensor(tensor)
        }

    def arrange(self, images: np.ndarray) -> torch.Tensor:
        with self._isolated(seed=0):
            inputs = torch.from_numpy(images).permute(0, 3, 1, 2)
            return inputs.to(self._device, memory_format=self._format, copy=True)

    def logits(self, weights: np.ndarray, inputs: torch.Tensor) -> np.ndarray:
        with self._isolated(seed=0), torch.no_grad():
            write_weights(self._model, weights)
            self._model.eval()
            logits = [self._model(batch.clone()) for batch in inputs.split(INFERENCE_BATCH)]
            return torch.cat(logits).cpu().numpy()

    def descend(
        self,
        weights: np.ndarray,
        inputs: torch.Tensor,
        labels: np.ndarray,
        batches: Iterable[np.ndarray],
        seed: int,
    ) -> np.ndarray:
        with self._isolated(seed), torch.enable_grad():
            write_weights(self._model, weights)
            targets = torch.tensor(labels, device=self._device)
            parameters = trainable(self._model)
            anchors = [parameter.detach().clone() for parameter in parameters]
            velocities = [torch.zeros_like(anchor) for anchor in anchors]
            for batch in batches:
                rows = torch.from_numpy(batch)
                self._set_training_mode(len(batch))
                loss = nn.functional.cross_entropy(self._model(inputs[rows]), targets[rows])
                gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
                for tensors in zip(parameters, gradients, anchors, velocities, strict=True):
                    self._step(*tensors)
            return read_weights(self._model)

    def _step(
        self,
        parameter: torch.Tensor,
        gradient: torch.Tensor,
        anchor: torch.Tensor,
        velocity: torch.Tensor,
    ) -> None:
        weight = parameter.detach()
        velocity.mul_(self._settings.momentum).add_(gradient)
        velocity.add_(weight - anchor, alpha=self._settings.proximal)
        weight.sub_(velocity, alpha=self._settings.learning_rate)

    def _set_training_mode(self, batch_size: int) -> None:
        """One image has no batch statistics, so BatchNorm then uses its running ones."""
        self._model.train()
        if batch_size == 1:
            for module in self._model.modules():
                if isinstance(module, nn.modules.batchnorm._BatchNorm):
                    module.eval()

    @contextmanager
    def _isolated(self, seed: int) -> Iterator[None]:
        """One thread, so that sums have one order, and random draws of our own."""
        threads = torch.get_num_threads()
        accelerators = [] if self._device.type == "cpu" else [self._device]
        torch.set_num_threads(1)
        try:
            with torch.random.fork_rng(accelerators, device_type=self._device.type):
                (torch if accelerators else torch.default_generator).manual_seed(seed)
                yield
        finally:
            torch.set_num_threads(threads)


def _usable_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except Exception as error:  # torch has a different type of error for each kind of device
        reason = str(error).partition("\n")[0]
        raise InputError(f"device: torch cannot use {name!r} here: {reason}") from error
    return device
