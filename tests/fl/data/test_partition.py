import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from fl.data.partition import Partition, draw_partition, samples_per_user
from fl.data.settings import DataSettings
from fl.rounds.learning import split_held_out
from netsim import InputError

CIFAR = (5000,) * 10


def draw(score, stock=CIFAR, samples=250, seed=0, **settings):
    return draw_partition(DataSettings(**settings), np.array(score, float), stock, samples, seed)


def with_one_alpha(alpha, seed=0):
    return draw(np.arange(200), seed=seed, alpha_min=alpha, alpha_max=alpha)


@pytest.mark.parametrize("alpha_max", [0.01, 80.0])
def test_every_image_goes_to_exactly_one_user(alpha_max):
    labels = np.random.default_rng(0).permutation(np.repeat(np.arange(10), 5000))
    partition = draw(np.arange(200), alpha_max=alpha_max)
    rows = partition.deal(labels, seed=0)
    assert rows.shape == (200, 250)
    assert np.array_equal(np.sort(rows, axis=None), np.arange(50_000))
    assert np.array_equal([np.bincount(labels[r], minlength=10) for r in rows], partition.counts)


@given(
    stock=st.lists(st.integers(0, 300), min_size=2, max_size=12).filter(lambda s: sum(s) >= 30),
    users=st.integers(1, 30),
    use=st.floats(0, 1) | st.just(1.0),
    alpha=st.sampled_from([1e-6, 0.01, 1.0, 1e6]),
)
def test_any_stock_is_shared_exactly_and_in_proportion(stock, users, use, alpha):
    samples = max(int(use * (sum(stock) // users)), 1)
    partition = draw(np.arange(users), tuple(stock), samples, alpha_min=alpha, alpha_max=alpha)
    rows = partition.deal(np.repeat(np.arange(len(stock)), stock), seed=0)
    assert rows.shape == (users, samples)
    assert np.unique(rows).size == rows.size
    fair = np.array(stock) * rows.size / sum(stock)
    assert np.abs(partition.counts.sum(axis=0) - fair).max() < 1


def test_alpha_is_log_uniform_in_the_rank_of_the_score():
    partition = draw([0.9, 0.1, 0.11, 5.0, 0.2], alpha_max=100.0)
    assert partition.alpha == pytest.approx([10, 0.01, 0.1, 100, 1])
    assert draw([0.3], alpha_max=100.0).alpha == pytest.approx([1])


def test_equal_scores_are_ranked_by_the_seed():
    first, second = (draw(np.zeros(200), seed=seed).alpha for seed in (0, 1))
    assert abs(scipy.stats.spearmanr(first, np.arange(200)).statistic) < 0.2
    assert abs(scipy.stats.spearmanr(first, second).statistic) < 0.2


@pytest.mark.parametrize("alpha", [0.01, 0.1, 1.0, 80.0])
def test_fitting_keeps_the_concentration_of_the_dirichlet(alpha):
    # For Dirichlet(alpha) over C classes, E[sum of p^2] = (alpha + 1) / (C alpha + 1).
    shares = np.concatenate([with_one_alpha(alpha, seed).counts for seed in range(4)]) / 250
    excess = (shares**2).sum(axis=1).mean() - 0.1
    assert excess == pytest.approx((alpha + 1) / (10 * alpha + 1) - 0.1, rel=0.07)


def test_the_last_users_are_as_skewed_as_the_first():
    skew = np.array([with_one_alpha(0.1, seed).js_divergence() for seed in range(10)])
    assert skew[:, -20:].mean() == pytest.approx(skew[:, :20].mean(), abs=0.03)


def test_skew_falls_as_the_score_rises():
    score = np.random.default_rng(0).random(200)
    assert scipy.stats.spearmanr(score, draw(score).js_divergence()).statistic < -0.95


def test_js_divergence_by_hand():
    # (1, 0) against (1/2, 1/2) has the middle (3/4, 1/4): H(3/4) - (0 + 1) / 2 = 0.311278 bits.
    partition = Partition(np.ones(3), np.array([[4, 0], [0, 4], [2, 2]]))
    assert partition.js_divergence() == pytest.approx([0.311278, 0.311278, 0], abs=1e-6)


def test_js_divergence_matches_scipy_on_uneven_classes():
    partition = draw(np.arange(20), (900, 90, 10), 50)
    distances = [scipy.spatial.distance.jensenshannon(c, [90, 9, 1], 2) for c in partition.counts]
    assert partition.js_divergence() == pytest.approx(np.square(distances))


def test_only_real_images_run_out():
    assert samples_per_user(DataSettings(), 1000, 3, real=True) == 333
    assert samples_per_user(DataSettings(), 1000, 5000, real=False) == 1
    with pytest.raises(InputError, match="needs 1002 training samples, but the data set has 1000"):
        samples_per_user(DataSettings(samples_per_user=334), 1000, 3, real=True)


@pytest.mark.parametrize(("share", "size"), [(0.2, 20), (1e-9, 1), (0.9999, 99)])
def test_validation_and_test_rows_are_disjoint(share, size):
    validation, test = split_held_out(100, share, seed=0)
    assert validation.size == size
    assert sorted([*validation, *test]) == list(range(100))
