import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fl.selection.attributes import loss_reduction, next_learning_score, normalise, traffic_score
from fl.selection.registry import SelectionSettings
from tests.fl.toys import ROUGH, engine

shares = st.floats(0, 1)


@pytest.mark.parametrize(
    ("how", "expected"), [("minmax", [1, 0, 0.25, 0.25, 0.5]), ("rank", [1, 0, 0.375, 0.375, 0.75])]
)
def test_normalising_by_hand(how, expected):
    assert normalise(np.array([10, 2, 4, 4, 6]), how).tolist() == expected
    assert normalise(np.array([3, 3]), how).tolist() == [0.5, 0.5]
    assert normalise(np.array([3]), how).tolist() == [0.5]


@pytest.mark.parametrize("how", ["minmax", "rank"])
@pytest.mark.parametrize("level", [0.0, -3.0, 480e3])
def test_values_that_differ_by_rounding_score_equally(how, level):
    noisy = np.array([(level + 0.1 * k) - 0.1 * k for k in range(9)]) + np.arange(9) * 1e-16
    noisy[-1] = np.nextafter(noisy[-1], np.inf)
    assert len(set(noisy)) > 1
    assert normalise(noisy, how).tolist() == [0.5] * 9
    scores = normalise(np.append(noisy, level + 1), how)
    assert (len(set(scores[:9])), scores[9]) == (1, 1)
    assert normalise(np.array([1, 1 + 1e-8]), how).tolist() == [0, 1]


def test_a_flat_link_trace_gives_everyone_the_same_channel_score(tmp_path):
    rows = "".join(f"{0.1 * k:.1f},1234567.1\n" for k in range(700))
    (tmp_path / "flat.csv").write_text(f"time_s,uplink_bps\n{rows}")
    flat = {"link.trace.path": str(tmp_path / "flat.csv"), "traffic.window_s": 2.0}
    haps = engine([100] * 30, network=flat)
    assert {score for _ in range(3) for score in haps.step().view.channel_score} == {0.5}


def test_traffic_score_by_hand():
    # V is 1, 1/2, 1/4 and 0. B is 1/2, 0, 1, and 1 for the silent user.
    volume, burstiness = np.array([400, 200, 100, 0]), np.array([2, 1, 3, np.nan])
    expected = [0.8 + 0.2 * 0.5, 0.4 + 0.2, 0.2, 0]
    assert traffic_score(volume, burstiness, 0.8, "minmax") == pytest.approx(expected)


def test_traffic_score_when_everyone_is_silent():
    assert traffic_score(np.zeros(2), np.full(2, np.nan), 0.5, "rank").tolist() == [0.25, 0.25]


def test_the_view_scores_what_the_haps_measured():
    view = engine([100] * 8, network=ROUGH).step().view

    def scaled(values):
        return (values - min(values)) / (max(values) - min(values))

    assert view.traffic_score == pytest.approx(
        (scaled(view.volume) + 1 - scaled(view.burstiness)) / 2
    )
    assert view.channel_score == pytest.approx(scaled(view.snr_db))
    assert view.compute_score == pytest.approx(scaled(view.cpu_hz))


@pytest.mark.parametrize(("before", "after", "delta"), [(2, 0.5, 0.75), (2, 3, 0), (0, 0, 0)])
def test_loss_reduction(before, after, delta):
    assert loss_reduction(before, after) == delta


@given(first=shares, deltas=st.lists(shares, min_size=1, max_size=20), zeta=st.floats(0.01, 0.99))
def test_lemma_1(first, deltas, zeta):
    score = first
    for delta in deltas:
        score = next_learning_score(score, delta, zeta)
    values = np.array([*reversed(deltas), first])
    weights = np.append((1 - zeta) * zeta ** np.arange(len(deltas)), zeta ** len(deltas))

    def cost(theta):
        return weights @ (theta - values) ** 2

    assert cost(score) < min(cost(score - 1e-5), cost(score + 1e-5))
    assert score == pytest.approx(weights @ values)
    assert 0 <= score <= 1


def test_lemma_1_the_mean_converges():
    rng, scores = np.random.default_rng(0), np.full(10_000, 0.5)
    for _ in range(30):
        scores = next_learning_score(scores, rng.beta(1, 4, scores.size), 0.75)
    assert scores.mean() == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(("share", "users", "m"), [(0.4, 200, 80), (0.29, 100, 29), (0.1, 19, 1)])
def test_m_is_rounded_down(share, users, m):
    assert SelectionSettings(participation=share).cohort(users) == m
