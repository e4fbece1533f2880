"""Putting a round engine together from its settings."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import numpy as np

from fl.aggregation.compression import Codec
from fl.aggregation.hierarchy import Servers, make_servers
from fl.data.catalog import Shape
from fl.data.dataset import Dataset, shape_of
from fl.data.partition import Partition, Sharing
from fl.rounds.engine import Engine
from fl.rounds.learning import Learning, NoLearning, split_held_out
from fl.rounds.network import Network
from fl.rounds.settings import FederationSettings
from fl.training import models
from fl.training.records import bits_of
from netsim.errors import InputError

#: The numbers that one part may keep, over all users.
MAX_KEPT = 500_000_000
#: The error that rounding may add to a regression's outputs, over the spread of its targets.
_MOST_ROUNDING = 0.02


class Federation(ExitStack):
    """The data, the model, the parts and the workers, checked before anything is run.

    Without a data set nothing is trained, and only the data's `shape` is used. Leaving the
    context stops the workers.
    """

    def __init__(
        self,
        settings: FederationSettings,
        dataset: Dataset | None,
        *,
        users: int,
        seed: int,
        platforms: int = 1,
        shape: Shape | None = None,
        workers: int = 1,
        device: str = "cpu",
        progress: Callable[[str, int, int | None], None] | None = None,
    ) -> None:
        super().__init__()
        settings.check_platforms(platforms)
        self._settings, self._dataset = settings, dataset
        self._seed, self._platforms = seed, platforms
        training = settings.training
        shape = dataset.shape if dataset else shape or shape_of(settings.data)
        self._sharing = Sharing(settings.data, shape, users=users, seed=seed, real=bool(dataset))
        self.samples = self._sharing.samples
        if dataset:
            _check_scoring(settings, dataset)
        with ExitStack() as unless_all_is_well:
            self.loss_name: str | None = None
            if dataset:
                from fl.training.trainer import Trainer

                self._trainer = trainer = Trainer(
                    dataset, training, seed=seed, workers=workers, device=device, progress=progress
                )
                unless_all_is_well.enter_context(trainer)
                self.layout, self.loss_name = trainer.layout, trainer.loss_name
                weights = trainer.initial_weights()
            else:
                self.layout = models.model_layout(training, shape)
                weights = np.zeros(self.layout.size, np.float32)

            # These parts only give the sizes. Each engine gets fresh ones.
            aggregator = self._servers(weights).platforms[0].aggregator
            broadcast = aggregator.broadcast(weights)
            self._broadcast_bits = bits_of(broadcast)
            if dataset:
                self._extra_bits = trainer.extra_bits(broadcast)
                self._check_memory(aggregator.streaming)
            else:
                self._extra_bits = models.extra_bits(training, shape, broadcast)
            self.download_bits = self._on_air(32 * self.layout.size + self._broadcast_bits)
            self.upload_bits = self._on_air(self._codec().bits)
            self.push(unless_all_is_well.pop_all())

    def __enter__(self) -> Self:
        return self

    def partition(self, traffic_score: np.ndarray) -> Partition:
        """Share out the labels. A label skew is least for the users of the highest score."""
        return self._sharing.draw(traffic_score)

    def engine(self, network: Network, partition: Partition) -> Engine:
        """An engine at round 0."""
        return Engine(
            self._settings,
            network,
            self._learning(partition),
            partition,
            download_bits=self.download_bits,
            upload_bits=self.upload_bits,
            model_bits=self._on_air(32 * self.layout.size),
            seed=self._seed,
        )

    def _learning(self, partition: Partition) -> NoLearning:
        settings, dataset = self._settings, self._dataset
        if dataset is None:
            return NoLearning()
        return Learning(
            self._trainer,
            self._servers(self._trainer.initial_weights()),
            self._codec(),
            self._sharing.rows(partition, dataset),
            split_held_out(len(dataset.test_targets), settings.data.validation_share, self._seed),
            settings.round,
            self._broadcast_bits,
        )

    def _servers(self, weights: np.ndarray) -> Servers:
        setups = self._settings.setups(self.layout, self.samples, self._seed)
        return make_servers(self._settings.server, self.layout, weights, setups, self._platforms)

    def _codec(self) -> Codec:
        setup = self._settings.setups(self.layout, self.samples, self._seed)("codec")
        return Codec(self._settings.compression, self.layout, setup, self._extra_bits)

    def _on_air(self, bits: int) -> int:
        """All that travels grows in the ratio that `round.payload_bits` gives the model."""
        whole_bits = 32 * self.layout.size
        return -(-bits * (self._settings.round.payload_bits or whole_bits) // whole_bits)

    def _check_memory(self, streaming: bool) -> None:
        settings, users = self._settings, self.samples.size
        compression, server = settings.compression, settings.server
        at_once = settings.selection.cohort(users)
        at_once = settings.round.buffer if settings.round.mode == "async" else at_once
        copies = {
            "compression.error_feedback": users
            * (compression.method == "top_k" and compression.error_feedback),
            'server.aggregator = "mifa"': users * (server.aggregator == "mifa"),
            'training.local = "scaffold"': users * (settings.training.local == "scaffold"),
            "server.aggregator, which reads all the updates at once,": at_once * (not streaming),
        }
        for what, count in copies.items():
            if (kept := count * self.layout.trainable) > MAX_KEPT:
                raise InputError(
                    f"{what} would keep {kept:.2g} numbers for this users.count and "
                    f"training.model; the limit is {MAX_KEPT:.0e}"
                )


def _check_scoring(settings: FederationSettings, dataset: Dataset) -> None:
    if len(dataset.test_targets) < 2:
        raise InputError("data.path: one test sample cannot serve both validation and the test")
    if settings.training.target_accuracy and not dataset.shape.classes:
        raise InputError("training.target_accuracy needs classes, and this data's targets are none")
    if settings.training.precision == "bfloat16" and dataset.train_targets.dtype.kind == "f":
        _check_rounding(dataset.train_targets)


def _check_rounding(targets: np.ndarray) -> None:
    """A model's outputs are rounded too, so targets far from 0 could not be told apart."""
    sample = targets[:: 1 + len(targets) // 1000].astype(np.float32)
    steps = np.spacing(sample).astype(float) * 2**16  # bfloat16 has 16 bits fewer.
    error, spread = np.sqrt([np.mean(steps**2) / 12, sample.var(axis=0, dtype=float).mean()])
    if error > _MOST_ROUNDING * spread > 0:
        raise InputError(
            f'training.precision = "bfloat16" would round predictions by about {error:.2g}, and '
            f"the targets' standard deviation is only {spread:.2g}; subtract their mean, or use "
            "float32"
        )
