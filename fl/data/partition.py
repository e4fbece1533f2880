"""Sharing the training set among the users: by its own clients, or by a built-in partition."""

import logging
from dataclasses import dataclass

import numpy as np
import scipy

from fl.data import skew
from fl.data.catalog import Shape
from fl.data.dataset import Dataset
from fl.data.settings import DataSettings
from fl.data.splits import strata
from netsim.errors import InputError
from netsim.randomness import stream

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Partition:
    """How many samples of each class each user holds. Checkpoints hold these fields."""

    alpha: np.ndarray
    """Each user's Dirichlet concentration, or NaN under another partition."""
    counts: np.ndarray
    """(users, classes)"""

    @property
    def samples(self) -> np.ndarray:
        return self.counts.sum(axis=1)

    def js_divergence(self) -> np.ndarray:
        """The paper's nu: of each user's labels from everyone's, in bits."""
        own = self.counts / self.samples[:, None]
        overall = self.counts.sum(axis=0) / self.counts.sum()
        middle = (own + overall) / 2
        nats = scipy.special.rel_entr(own, middle) + scipy.special.rel_entr(overall, middle)
        return np.maximum(nats.sum(axis=1), 0) / (2 * np.log(2))

    def deal(self, labels: np.ndarray, seed: int) -> list[np.ndarray]:
        """Each user's own rows of the training set."""
        rng, users = stream(seed, "deal"), np.arange(len(self.counts))
        rows, owners = [], []
        for label, counts in enumerate(self.counts.T):
            rows.append(rng.permutation(np.flatnonzero(labels == label))[: counts.sum()])
            owners.append(np.repeat(users, counts))
        by_owner = np.argsort(np.concatenate(owners), kind="stable")
        return np.split(np.concatenate(rows)[by_owner], np.cumsum(self.samples)[:-1])


def count_users(settings: DataSettings, shape: Shape, users: int) -> int:
    """The number of the data's own clients if they are used, and else `users`."""
    if shape.clients is None or settings.partition is not None:
        return users
    if len(shape.clients) != users:
        log.info("users.count is %d, not %d: a user for each client.", len(shape.clients), users)
    return len(shape.clients)


class Sharing:
    """The users' sizes, which are known at once, and their labels, which wait for the warm-up.

    Only `real` samples, which are trained on, can run out.
    """

    def __init__(
        self, settings: DataSettings, shape: Shape, *, users: int, seed: int, real: bool
    ) -> None:
        self._settings, self._shape, self._seed = settings, shape, seed
        self._kind = settings.partition or ("dirichlet" if shape.clients is None else "own")
        self.samples = self._own_sizes(users) if self._kind == "own" else self._sizes(users, real)

    def draw(self, traffic_score: np.ndarray) -> Partition:
        """Under `dirichlet`, alpha runs log-uniformly with the rank of `traffic_score`."""
        settings, users = self._settings, self.samples.size
        rng, alpha = stream(self._seed, "partition"), np.full(users, np.nan)
        if self._kind == "own":
            return Partition(alpha, np.array(self._shape.clients))
        stock = skew.apportion(np.array(self._shape.class_counts), int(self.samples.sum()))
        if self._kind == "shards":
            return Partition(alpha, skew.shards(users, settings.shards_per_user, stock, rng))
        if self._kind != "dirichlet":
            return Partition(alpha, skew.at_random(self.samples, stock, rng))
        rank = np.argsort(np.lexsort([rng.random(users), traffic_score]))
        position = rank / (users - 1) if users > 1 else np.array([0.5])
        alpha = settings.alpha_min * (settings.alpha_max / settings.alpha_min) ** position
        return Partition(alpha, skew.label_skew(alpha, stock, rng))

    def rows(self, partition: Partition, dataset: Dataset) -> list[np.ndarray]:
        """Each user's rows of the training set."""
        if self._kind == "own" and dataset.clients:
            return list(dataset.clients)
        return partition.deal(strata(dataset.train_targets), self._seed)

    def _own_sizes(self, users: int) -> np.ndarray:
        sizes = np.array(self._shape.clients).sum(axis=1)
        if sizes.size != users:
            raise InputError(
                f"users.count = {users}, but the data has {sizes.size} clients; "
                "data.partition would share their samples anew"
            )
        if self._settings.samples_per_user:
            log.warning("data.samples_per_user has no effect: the data has its own clients.")
        return sizes

    def _sizes(self, users: int, real: bool) -> np.ndarray:
        settings, available = self._settings, self._shape.samples
        share = settings.samples_per_user or max(available // users, 1)
        if real and share * users > available:
            raise InputError(
                f"users.count = {users} with data.samples_per_user = {share} needs {share * users} "
                f"training samples, but the data set has {available}"
            )
        if self._kind == "shards" and settings.shards_per_user > share:
            raise InputError(
                f"data.shards_per_user = {settings.shards_per_user} exceeds the {share} samples "
                "that a user has"
            )
        if self._kind == "quantity":
            rng = stream(self._seed, "sizes")
            return skew.unequal_sizes(users, users * share, settings.quantity_alpha, rng)
        return np.full(users, share)
