"""Sharing the training set among the users, with a label skew that follows their traffic."""

from dataclasses import dataclass

import numpy as np
import scipy

from fl.data.settings import DataSettings
from netsim.errors import InputError
from netsim.randomness import stream

_FITTING_STEPS = 2000
#: Every user wants a trace of every class, so that any totals can be met.
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Partition:
    """How many samples of each class each user holds."""

    alpha: np.ndarray
    counts: np.ndarray
    """(users, classes); all rows have the same sum."""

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

    def deal(self, labels: np.ndarray, seed: int) -> np.ndarray:
        """Each user's own rows of the training set, as (users, samples)."""
        rng, users = stream(seed, "deal"), np.arange(len(self.counts))
        rows, owners = [], []
        for label, counts in enumerate(self.counts.T):
            rows.append(rng.permutation(np.flatnonzero(labels == label))[: counts.sum()])
            owners.append(np.repeat(users, counts))
        by_owner = np.argsort(np.concatenate(owners), kind="stable")
        return np.concatenate(rows)[by_owner].reshape(users.size, -1)


def samples_per_user(settings: DataSettings, available: int, users: int, *, real: bool) -> int:
    """Each user's share. Only `real` samples, which are trained on, can run out."""
    share = settings.samples_per_user or max(available // users, 1)
    if real and share * users > available:
        raise InputError(
            f"users.count = {users} with data.samples_per_user = {share} needs {share * users} "
            f"training images, but the data set has {available}"
        )
    return share


def draw_partition(
    settings: DataSettings,
    traffic_score: np.ndarray,
    class_counts: tuple[int, ...],
    samples: int,
    seed: int,
) -> Partition:
    """Draw Dirichlet label mixes, then fit them to the users' and the classes' totals.

    alpha runs log-uniformly with the rank of `traffic_score`. Fitting all users at once leaves
    nobody with the remains.
    """
    rng, users = stream(seed, "partition"), traffic_score.size
    rank = np.argsort(np.lexsort([rng.random(users), traffic_score]))
    position = rank / (users - 1) if users > 1 else np.array([0.5])
    alpha = settings.alpha_min * (settings.alpha_max / settings.alpha_min) ** position

    stock = np.array([class_counts])
    class_totals = _round_rows(stock * (users * samples / stock.sum()), users * samples)[0]
    wanted = _fit(_dirichlet(alpha, stock.size, rng), samples, class_totals)
    return Partition(alpha, _mend_columns(_round_rows(wanted, samples), wanted, class_totals))


def _dirichlet(alpha: np.ndarray, classes: int, rng: np.random.Generator) -> np.ndarray:
    """Drawn as logarithms, since a gamma variate of shape 0.01 often underflows."""
    shape, size = alpha[:, None], (alpha.size, classes)
    log_gamma = np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape
    return np.maximum(scipy.special.softmax(log_gamma, axis=1), _LEAST_SHARE)


def _fit(shares: np.ndarray, row_total: int, column_totals: np.ndarray) -> np.ndarray:
    """Iterative proportional fitting. The rows come out exact, and the columns close."""
    by_column = np.ones(column_totals.size)
    for _ in range(_FITTING_STEPS):
        by_row = row_total / np.einsum("uc,c->u", shares, by_column)
        pull = np.einsum("uc,u->c", shares, by_row)
        if np.abs(pull * by_column - column_totals).max() < 0.01:
            break
        by_column = column_totals / pull
    fitted = shares * by_column
    return fitted * (row_total / fitted.sum(axis=1, keepdims=True))


def _round_rows(wanted: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers with the sum `total` in each row, by largest remainder."""
    counts = np.floor(wanted).astype(np.int64)
    place = np.argsort(np.argsort(counts - wanted, axis=1, kind="stable"), axis=1)
    return counts + (place < total - counts.sum(axis=1, keepdims=True))


def _mend_columns(counts: np.ndarray, wanted: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Swap samples of overdrawn classes for others, with the users whom that suits best."""
    while (excess := counts.sum(axis=0) - totals).any():
        over, under = excess.argmax(), excess.argmin()
        holders = np.flatnonzero(counts[:, over])
        too_many = counts[holders, over] - wanted[holders, over]
        too_few = wanted[holders, under] - counts[holders, under]
        keenest = holders[np.argsort(-too_many - too_few, kind="stable")]
        swappers = keenest[: min(excess[over], -excess[under])]
        counts[swappers, over] -= 1
        counts[swappers, under] += 1
    return counts
