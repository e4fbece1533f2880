import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from fl.data.catalog import Shape
from fl.data.given import Data
from fl.data.partition import Partition, Sharing, count_users
from fl.data.settings import DataSettings
from fl.rounds.learning import split_held_out
from netsim import InputError

CIFAR = (5000,) * 10


def sharing(users, stock=CIFAR, seed=0, real=True, **keys):
    return Sharing(DataSettings(**keys), Shape((1,), stock), users=users, seed=seed, real=real)


def draw(score, stock=CIFAR, samples=250, seed=0, **keys):
    return sharing(len(score), stock, seed, samples_per_user=samples, **keys).draw(np.array(score))


def share_out(data, users, **keys):
    dataset = data.dataset
    plan = Sharing(DataSettings(**keys), dataset.shape, users=users, seed=0, real=True)
    partition = plan.draw(np.arange(users))
    assert partition.samples.tolist() == plan.samples.tolist()
    return partition, plan.rows(partition, dataset)


def with_one_alpha(alpha, seed=0):
    return draw(np.arange(200), seed=seed, alpha_min=alpha, alpha_max=alpha)


@pytest.mark.parametrize("alpha_max", [0.01, 80.0])
def test_every_image_goes_to_exactly_one_user(alpha_max):
    labels = np.random.default_rng(0).permutation(np.repeat(np.arange(10), 5000))
    partition = draw(np.arange(200), alpha_max=alpha_max)
    rows = np.array(partition.deal(labels, seed=0))
    assert rows.shape == (200, 250)
    assert np.array_equal(np.sort(rows, axis=None), np.arange(50_000))
    assert np.array_equal([np.bincount(labels[r], minlength=10) for r in rows], partition.counts)


@given(
    stock=st.lists(st.integers(0, 300), min_size=2, max_size=12).filter(lambda s: sum(s) >= 30),
    users=st.integers(1, 30),
    use=st.floats(0, 1) | st.just(1.0),
    alpha=st.sampled_from([1e-6, 0.01, 1.0, 1e6]),
    kind=st.sampled_from(["dirichlet", "iid", "quantity", "shards"]),
)
def test_any_stock_is_shared_exactly_and_in_proportion(stock, users, use, alpha, kind):
    samples = max(int(use * (sum(stock) // users)), 1)
    keys = dict.fromkeys(["alpha_min", "alpha_max", "quantity_alpha"], alpha)
    keys |= {"partition": kind, "shards_per_user": min(samples, 3)}
    partition = draw(np.arange(users), tuple(stock), samples, **keys)
    dealt = partition.deal(np.repeat(np.arange(len(stock)), stock), seed=0)
    assert all(len(own) >= (1 if kind == "quantity" else samples) for own in dealt)
    rows = np.concatenate(dealt)
    assert np.unique(rows).size == rows.size == users * samples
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
    assert sharing(3, (500, 500)).samples.tolist() == [333] * 3
    assert sharing(5000, (500, 500), real=False).samples.tolist() == [1] * 5000
    with pytest.raises(InputError, match="needs 1002 training samples, but the data set has 1000"):
        sharing(3, (500, 500), samples_per_user=334)


def test_the_draws_are_those_that_stored_runs_hold():
    partition = Partition(**vars(draw(np.arange(3), (7, 5, 9), 6, seed=1)))
    rows = np.array(partition.deal(np.repeat([0, 1, 2], [7, 5, 9]), seed=1))
    assert rows.tolist() == [[17, 18, 12, 14, 16, 13], [3, 2, 4, 9, 11, 10], [1, 6, 5, 7, 15, 19]]


@pytest.mark.parametrize("alpha", [0.5, 5.0])
def test_quantity_skew_has_dirichlet_sizes_and_unskewed_labels(alpha):
    # A share of Dirichlet(alpha) over n users has a squared CV of (n - 1) / (n alpha + 1).
    keys = {"partition": "quantity", "quantity_alpha": alpha}
    sizes = np.concatenate([sharing(100, seed=seed, **keys).samples for seed in range(100)])
    assert sizes.var() / 500**2 == pytest.approx(99 / (100 * alpha + 1), rel=0.07)
    partition = draw(np.arange(100), samples=500, **keys)
    assert scipy.stats.chi2_contingency(partition.counts[partition.samples > 50]).pvalue > 0.01
    assert np.isnan(partition.alpha).all()


def test_shards_as_mcmahan_deals_them():
    # 200 shards of 300: a user's second is of the class of its first with a chance of 19 in 199.
    deals = [draw(range(100), (6000,) * 10, 600, seed, partition="shards") for seed in range(30)]
    counts = np.concatenate([partition.counts for partition in deals])
    assert set(counts.flat) == {0, 300, 600}
    assert (counts == 600).sum() / 3000 == pytest.approx(19 / 199, abs=0.015)
    with pytest.raises(InputError, match="shards_per_user = 3 exceeds the 2 samples"):
        sharing(5, (5, 5), partition="shards", shards_per_user=3)


def test_regression_targets_are_skewed_by_their_deciles():
    y = np.random.default_rng(0).permutation(200) + 0.5
    _, rows = share_out(Data((y, y), (y, y)), 10, partition="shards", shards_per_user=1)
    assert sorted(sorted(y[own]) for own in rows) == np.sort(y).reshape(10, 20).tolist()


def test_own_clients_are_kept_unless_a_partition_is_named(caplog):
    pair = np.arange(6.0), [0, 0, 1, 1, 1, 1]
    data = Data(pair, pair, [[5, 0, 2, 3], [1, 4]])
    partition, rows = share_out(data, 2, samples_per_user=1)
    assert [own.tolist() for own in rows] == [[5, 0, 2, 3], [1, 4]]
    assert partition.counts.tolist() == [[1, 3], [1, 1]]
    assert "samples_per_user has no effect" in caplog.text
    assert count_users(DataSettings(), data.dataset.shape, 200) == 2
    with pytest.raises(InputError, match="the data has 2 clients"):
        share_out(data, 3)

    assert count_users(DataSettings(partition="iid"), data.dataset.shape, 3) == 3
    assert share_out(data, 3, partition="iid")[0].samples.tolist() == [2, 2, 2]


@pytest.mark.parametrize(("share", "size"), [(0.2, 20), (1e-9, 1), (0.9999, 99)])
def test_validation_and_test_rows_are_disjoint(share, size):
    validation, test = split_held_out(100, share, seed=0)
    assert validation.size == size
    assert sorted([*validation, *test]) == list(range(100))
