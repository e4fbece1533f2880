"""Train any torch model, on any device, by automatic differentiation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fl.data.catalog import Shape
from fl.training.autograd.build import build_model, copied, made_up_inputs, made_up_targets
from fl.training.autograd.device import isolated, memory_format, usable_device
from fl.training.autograd.forward import try_channels_last, use_bfloat16
from fl.training.autograd.objective import Objective
from fl.training.autograd.state import State
from fl.training.local.batches import Batches
from fl.training.local.client import Client
from fl.training.local.plain import extra_arrays, packed, unpacked
from fl.training.machine import usable_precision
from fl.training.models import known_layout, reference_operations
from fl.training.records import Job, Layout, Rehearsal, Trained, bits_of
from fl.training.settings import BUILT_IN_LOCAL, BUILT_IN_MODELS, IMAGE_MODELS, TrainingSettings
from netsim.errors import InputError
from netsim.parts import Part, blame, digest
from netsim.parts.state import attributes
from netsim.randomness import stream

INFERENCE_BATCH = 64


class Autograd:
    """The plain backend. It leaves torch's thread count and random state as it found them."""

    def __init__(self, settings: TrainingSettings, shape: Shape, seed: int, device: str) -> None:
        self._settings, self._seed, self._device = settings, seed, usable_device(device)
        # Channels-last is faster, but a user's local training may count on the usual layout.
        is_ours = settings.model in IMAGE_MODELS and settings.local in BUILT_IN_LOCAL
        self._format = memory_format(self._device) if is_ours else torch.contiguous_format
        with isolated(self._device), torch.enable_grad():
            self._model, self.shape = build_model(settings.model, shape, seed)
            self.objective = Objective(settings, self._model, self.shape)
            self._model.to(self._device)
            self.objective.to(self._device)
            if is_ours:
                self._model.to(memory_format=self._format)
            self._state = State(self._model, settings.send)
            self.initial_weights = self._state.read(self._model)
            if not is_ours and settings.local in BUILT_IN_LOCAL and self._device.type == "cpu":
                try_channels_last(self._model, made_up_inputs(self.shape, 2))
        if usable_precision(settings.precision, device) == "bfloat16":
            self._use_bfloat16()

    def layout(self) -> Layout:
        layout, shape = self._state.layout, self.shape
        if known := known_layout(self._settings.model, shape):
            operations, cost = known.operations, known.relative_cost
        else:
            # Imported here: torch's counter takes seconds to load, and one worker needs it, once.
            from fl.training.autograd.operations import multiplications, unfrozen_share

            with self._running(self.initial_weights), self._blame_model(), torch.enable_grad():
                sample = made_up_inputs(shape, 1).to(self._device)
                operations = multiplications(self._model, sample)
                share = unfrozen_share(self._model, sample)
            cost = operations * share / reference_operations(shape)
        return replace(layout, operations=operations, relative_cost=cost)

    def tensors(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        self._state.write(weights)
        return {
            name: tensor.cpu().numpy().copy(order="C")
            for name, tensor in self._model.state_dict().items()
            if torch.is_tensor(tensor)
        }

    def arrange(self, inputs: np.ndarray) -> Tensor:
        """Images come as (image, height, width, channel)."""
        with isolated(self._device):
            tensor = torch.from_numpy(inputs)
            tensor = tensor.permute(0, 3, 1, 2) if self.shape.image else tensor
            return tensor.to(self._device, memory_format=self._format, copy=True)

    def predict(self, weights: np.ndarray, inputs: Tensor) -> np.ndarray:
        with self._running(weights), self._blame_model(), torch.no_grad():
            outputs = (self._model(batch.clone()) for batch in inputs.split(INFERENCE_BATCH))
            return torch.cat([*map(self.objective.outputs.prediction, outputs)]).cpu().numpy()

    def own_losses(
        self, weights: np.ndarray, inputs: Tensor, targets: np.ndarray, batch_size: int
    ) -> np.ndarray:
        """The user's loss on each sample. If it gives a batch's mean, each sample gets that."""
        with self._running(weights), self._blame_model(), torch.no_grad():
            batches = zip(
                inputs.split(batch_size), self._targets(targets).split(batch_size), strict=True
            )
            losses = [
                self.objective.values(self._model(x.clone()), y).expand(len(y)) for x, y in batches
            ]
            return torch.cat(losses).cpu().numpy().astype(np.float64)

    def descend(
        self, job: Job, inputs: Tensor, targets: np.ndarray, batches: Sequence[np.ndarray]
    ) -> Trained:
        """Let the local part train. It is made afresh, so that no client leaves a trace in it."""
        return self._descend(self._local(), job, inputs, targets, batches)[0]

    def rehearse(self, broadcast: Mapping[str, np.ndarray]) -> Rehearsal:
        """Try the local part on one batch of made-up samples, for up to two epochs."""
        rows, epochs = np.arange(min(self._settings.batch_size, 8)), min(self._settings.epochs, 2)
        inputs = made_up_inputs(self.shape, len(rows)).to(self._device)
        targets = made_up_targets(self.shape, len(rows)).numpy()
        job = Job(0, 0, rows, epochs, self.initial_weights, broadcast=broadcast)
        local = self._local()
        bits = local.get("extra_bits")
        before = {name: digest(value) for name, value in attributes(local.target).items()}
        trained, batches = self._descend(local, job, inputs, targets, [rows] * epochs)
        bits = bits_of(trained.extra) if bits is None else bits
        if not (isinstance(bits, int | np.integer) and bits >= 0):
            raise local.fault(f"has extra_bits = {bits!r}, which is not a whole number of bits")
        doubts = [
            f"changes self.{name}, which does not last from task to task; client.state does"
            for name, value in attributes(local.target).items()
            if name not in before or digest(value) != before[name]
        ]
        if not trained.extra and np.array_equal(trained.weights, job.weights):
            doubts.append("left the model as it was in a trial; train() must change it in place")
        if local.has("start"):
            doubts.append("has start(), which is never called for local training")
        if batches.read_again:
            doubts.append(
                "loops over batches a second time, which yields nothing: one loop covers all "
                "epochs, and list(batches) keeps them for another"
            )
        return Rehearsal(int(bits), [str(local.fault(doubt)) for doubt in doubts])

    def _use_bfloat16(self) -> None:
        what = f'cannot be "bfloat16" for this model on {self._device}'
        with self._running(self.initial_weights), torch.enable_grad():
            try:
                use_bfloat16(self._model, self._device)
                outputs = self._model(made_up_inputs(self.shape, 2).to(self._device))
                targets = self._targets(made_up_targets(self.shape, 2).numpy())
                self.objective(outputs, targets).backward()
            except Exception as error:  # The device, or a layer, or the user's code may refuse.
                reason = str(error).partition("\n")[0]
                raise InputError(f"training.precision {what}: {reason}") from error

    def _descend(
        self,
        local: Part,
        job: Job,
        inputs: Tensor,
        targets: np.ndarray,
        batches: Sequence[np.ndarray],
    ) -> tuple[Trained, Batches]:
        settings, key = self._settings, (job.user, job.round)
        client = Client(
            user=int(job.user),
            round=int(job.round),
            epochs=int(job.epochs),
            samples=len(targets),
            steps=len(batches),
            state=unpacked(job.state, self._device),
            broadcast={name: np.array(array) for name, array in job.broadcast.items()},
            loss=self.objective,
            learning_rate=settings.learning_rate,
            momentum=settings.momentum,
            proximal=settings.proximal,
            rng=stream(self._seed, "local training", *key),
        )
        seed = int(stream(self._seed, "dropout", *key).integers(2**63))
        with self._running(job.weights, seed), torch.enable_grad():
            self._model.train()
            # Hooks that a part adds must not reach the next client.
            model = self._model if local.is_built_in else copied(self._model)
            pairs = Batches(model, inputs, self._targets(targets), batches)
            with self._blame_model() if local.is_built_in else nullcontext():
                returned = local.call("train", model, pairs, client)
            with local.blame("returned what cannot be sent"):
                extra = extra_arrays(returned)
            with local.blame("left what cannot be kept"):
                weights, state = self._state.read(model), packed(client.state)
        return Trained(weights, pairs.drawn, state, extra), pairs

    def _local(self) -> Part:
        with isolated(self._device):
            return Part(
                "training.local",
                self._settings.local,
                self._settings.options,
                methods=["train(model, batches, client)"],
                built_in=BUILT_IN_LOCAL,
            )

    def _targets(self, targets: np.ndarray) -> Tensor:
        shaped = targets.reshape(-1, *self.objective.outputs.target_shape)
        return torch.tensor(shaped.astype(self.shape.target_dtype), device=self._device)

    @contextmanager
    def _running(self, weights: np.ndarray, seed: int = 0) -> Iterator[None]:
        with isolated(self._device, seed):
            self._state.write(weights)
            self._model.eval()
            yield

    def _blame_model(self) -> AbstractContextManager[Any]:
        model = self._settings.model
        return (
            nullcontext() if model in BUILT_IN_MODELS else blame("training.model", model, "failed")
        )
