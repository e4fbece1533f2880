"""The built-in ways to share samples. Each gives counts, (users, classes).

`stock` is how many samples of each class are to be shared, and all of them are.
"""

import numpy as np
import scipy

_FITTING_STEPS = 2000
#: Every user wants a trace of every class, so that any totals can be met.
_LEAST_SHARE = 1e-9


def label_skew(alpha: np.ndarray, stock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Users of one size, with label mixes drawn from Dirichlet(alpha) and fitted to the stock.

    Fitting all users at once leaves nobody with the remains.
    """
    samples = int(stock.sum()) // alpha.size
    wanted = _fit(_dirichlet(alpha, stock.size, rng), samples, stock)
    return _mend_columns(_round_rows(wanted, samples), wanted, stock)


def at_random(sizes: np.ndarray, stock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each user draws its number of samples without regard to their labels."""
    counts, left = np.zeros((sizes.size, stock.size), np.int64), stock.copy()
    for user, size in enumerate(sizes):
        counts[user] = rng.multivariate_hypergeometric(left, size)
        left -= counts[user]
    return counts


def shards(users: int, each: int, stock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The samples are sorted by label and cut into runs, of which a user gets `each` at random.

    McMahan et al., AISTATS 2017. Runs differ by a sample where `each` does not divide a share.
    """
    lengths = apportion(np.ones(each), int(stock.sum()) // users)
    owner, place = np.divmod(rng.permutation(users * each), each)
    ends, class_ends = np.cumsum(lengths[place])[:, None], np.cumsum(stock)
    starts = ends - lengths[place, None]
    overlap = np.minimum(ends, class_ends) - np.maximum(starts, class_ends - stock)
    counts = np.zeros((users, stock.size), np.int64)
    np.add.at(counts, owner, np.maximum(overlap, 0))
    return counts


def unequal_sizes(users: int, total: int, alpha: float, rng: np.random.Generator) -> np.ndarray:
    """Sizes in the proportions of a Dirichlet(alpha) draw, above one sample for everyone."""
    return 1 + apportion(_dirichlet(np.array([alpha]), users, rng)[0], total - users)


def apportion(weights: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers in proportion to `weights`, with the sum `total`."""
    return _round_rows(weights[None] * (total / weights.sum()), total)[0]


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
