"""Putting a round engine together from its settings."""

from contextlib import ExitStack
from typing import Self

import numpy as np

from fl.aggregation.compression import Codec
from fl.aggregation.server import Server
from fl.data.dataset import Dataset, shape_of
from fl.data.partition import Partition, draw_partition, samples_per_user
from fl.rounds.engine import Engine
from fl.rounds.learning import Learning, NoLearning, split_held_out
from fl.rounds.network import Network
from fl.rounds.settings import FederationSettings
from fl.training.models import model_layout
from netsim.errors import InputError

#: The numbers that error feedback may keep, over all users. Each checkpoint holds them.
MAX_HELD_BACK = 500_000_000


class Federation(ExitStack):
    """The data, the model and the workers, checked against each other before anything is run.

    Without a data set nothing is trained, and only its shape is used. Leaving the context stops
    the workers.
    """

    def __init__(
        self,
        settings: FederationSettings,
        dataset: Dataset | None,
        *,
        users: int,
        seed: int,
        workers: int = 1,
        device: str = "cpu",
    ) -> None:
        super().__init__()
        self._settings, self._dataset, self._seed = settings, dataset, seed
        self._shape = dataset.shape if dataset else shape_of(settings.data)
        available = sum(self._shape.class_counts)
        self.samples = samples_per_user(settings.data, available, users, real=dataset is not None)
        if dataset and dataset.test_labels.size < 2:
            raise InputError("data.path: one test image cannot serve both validation and the test")
        with ExitStack() as unless_all_is_well:
            if dataset:
                from fl.training.trainer import Trainer

                self._trainer = unless_all_is_well.enter_context(
                    Trainer(dataset, settings.training, seed=seed, workers=workers, device=device)
                )
                self.layout = self._trainer.layout
                self._check_feedback_memory(users)
            else:
                self.layout = model_layout(settings.training.model, self._shape)
            self.push(unless_all_is_well.pop_all())

        self._codec = Codec(settings.compression, self.layout)
        whole_bits = 32 * self.layout.size
        self.download_bits = settings.round.payload_bits or whole_bits
        self.upload_bits = -(-self._codec.bits * self.download_bits // whole_bits)

    def __enter__(self) -> Self:
        return self

    def partition(self, traffic_score: np.ndarray) -> Partition:
        """Share out the labels, the most evenly to the users of the highest score."""
        counts = self._shape.class_counts
        return draw_partition(self._settings.data, traffic_score, counts, self.samples, self._seed)

    def engine(self, network: Network, partition: Partition) -> Engine:
        """An engine at round 0."""
        return Engine(
            self._settings,
            network,
            self._learning(partition),
            partition,
            download_bits=self.download_bits,
            upload_bits=self.upload_bits,
            seed=self._seed,
        )

    def _learning(self, partition: Partition) -> NoLearning:
        settings, dataset = self._settings, self._dataset
        if dataset is None:
            return NoLearning()
        return Learning(
            self._trainer,
            Server(settings.server, self._trainer.initial_weights()),
            self._codec,
            partition.deal(dataset.train_labels, self._seed),
            split_held_out(dataset.test_labels.size, settings.data.validation_share, self._seed),
            settings.round.staleness_exponent,
        )

    def _check_feedback_memory(self, users: int) -> None:
        compression, held_back = self._settings.compression, users * self.layout.trainable
        if (
            compression.method == "top_k"
            and compression.error_feedback
            and held_back > MAX_HELD_BACK
        ):
            raise InputError(
                f"compression.error_feedback would keep {held_back:.2g} numbers for this "
                f"users.count and training.model; the limit is {MAX_HELD_BACK:.0e}"
            )
