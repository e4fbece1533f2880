import numpy as np
import pytest

from fl.selection.registry import SelectionSettings, make_policy
from netsim import InputError
from tests.fl.selection.views import feedback, view
from tests.fl.toys import engine
from tests.fl.toys import settings as loaded

ATTRIBUTES = {
    "traffic_score": [1.0, 0.0, 0.8, 0.4, 0.2],
    "channel_score": [0.0, 1.0, 0.6, 0.8, 0.2],
    "compute_score": [0.1, 0.2, 0.7, 0.6, 1.0],
    "learning_score": [0.5, 0.5, 0.1, 0.5, 0.6],
}


def policy(**settings):
    return make_policy(SelectionSettings(**settings), 5, truth=None)


def chosen(count=2, eligible=(True,) * 5, **settings):
    seen = view(5, count, eligible=list(eligible), **ATTRIBUTES)
    return policy(**settings).select(seen).users.tolist()


def test_the_score_by_hand():
    choice = policy().select(view(5, 2, **ATTRIBUTES))
    assert choice.scores == pytest.approx(np.array([1.6, 1.7, 2.2, 2.3, 2.0]) / 4)
    assert choice.weights.tolist() == [0.25] * 4


@pytest.mark.parametrize(
    ("name", "users"),
    [
        ("proposed", [3, 2]),
        ("equal_weights", [3, 2]),
        ("resource", [3, 2]),
        ("traffic", [0, 2]),
        ("channel", [1, 3]),
        ("compute", [4, 2]),
    ],
)
def test_each_policy_takes_its_best(name, users):
    assert chosen(policy=name) == users


def test_resource_is_the_mean_of_channel_and_compute():
    scores = policy(policy="resource").select(view(5, 2, **ATTRIBUTES)).scores
    assert scores == pytest.approx([0.05, 0.6, 0.65, 0.7, 0.6])


def test_an_offline_user_is_passed_over():
    assert chosen(eligible=[True, True, True, False, True]) == [2, 4]


def test_the_threshold_is_inclusive_and_has_no_m():
    assert chosen(policy="traffic", rule="threshold", threshold=0.4, count=1) == [0, 2, 3]


@pytest.mark.parametrize(
    ("minimum", "users"),
    [
        ({}, [2, 3, 4]),
        ({"min_channel_score": 0.0, "min_compute_score": 0.0}, [0, 2, 3]),
        ({"min_channel_score": 0.7}, [3, 1]),
        ({"min_compute_score": 0.7}, [2, 4]),
        ({"min_learning_score": 0.5}, [3, 4, 1]),
    ],
)
def test_the_feasible_are_ranked_by_traffic(minimum, users):
    assert chosen(rule="feasible", count=3, **minimum) == users


@pytest.mark.parametrize("name", ["random", "compute"])
def test_equal_users_have_equal_chances(name):
    haps = engine([2] * 4, {"selection.policy": name, "selection.participation": 0.25})
    for _ in range(120):
        haps.step()
    # Binomial(120, 1/4) has the mean 30 and the standard deviation 4.7.
    assert np.abs(haps.selector.times_selected - 30).max() < 15


def weights_after(rounds, **settings):
    """A round is the four attributes' means over the selected, and then the loss drop."""
    adaptive, rng = policy(weight_window=3, **settings), np.random.default_rng(0)
    for *means, drop in rounds:
        columns = [[m - (d := rng.random()), m + d, rng.random()] for m in means]
        seen = view(3, 2, **dict(zip(ATTRIBUTES, columns, strict=True)))
        adaptive.learn(feedback(seen, selected=[1, 0], loss_drop=drop))
    return adaptive.select(view(3, 2)).weights


# About their means, y runs (-1, 0, 1). Traffic runs (-1, 0, 1), channel (1, 0, -1) and compute
# (-1, 1, 0), so the correlations are 1, -1 and 1/2. Learning does not vary.
ROUNDS = [(0.1, 0.9, 0.3, 0.7, 0.01), (0.2, 0.6, 0.5, 0.7, 0.02), (0.3, 0.3, 0.4, 0.7, 0.03)]


def test_the_weight_update_by_hand():
    assert weights_after(ROUNDS) == pytest.approx([0.4, 0.4, 0.2, 0])
    assert weights_after(ROUNDS, correlation="signed") == pytest.approx([2 / 3, 0, 1 / 3, 0])


def test_only_the_last_h_rounds_count():
    assert weights_after([(0.9, 0.1, 0.2, 0.3, 0.5), *ROUNDS]) == pytest.approx([0.4, 0.4, 0.2, 0])


@pytest.mark.parametrize(
    "rounds",
    [ROUNDS[:2], [(*r[:4], 0.0) for r in ROUNDS], [(*r[:4], np.nan) for r in ROUNDS]],
    ids=["too few rounds", "no correlation", "no training"],
)
def test_the_weights_stay(rounds):
    assert weights_after(rounds).tolist() == [0.25] * 4


def test_equal_weights_never_adapts():
    assert weights_after(ROUNDS, policy="equal_weights").tolist() == [0.25] * 4


def test_the_adapted_weights_select():
    adaptive = policy(weight_window=2)
    for traffic, drop in (0.1, 0.01), (0.2, 0.02):
        seen = view(5, 2, traffic_score=[traffic] * 5)
        adaptive.learn(feedback(seen, selected=[0, 1], loss_drop=drop))
    assert adaptive.select(view(5, 2, **ATTRIBUTES)).users.tolist() == [0, 2]


@pytest.mark.parametrize("name", ["proposed", "equal_weights"])
def test_the_weights_start_equal_over_the_named_attributes(name):
    choice = policy(policy=name, attributes=["learning", "Traffic"]).select(
        view(5, 2, **ATTRIBUTES)
    )
    assert choice.weights.tolist() == [0.5, 0, 0, 0.5]
    assert choice.scores == pytest.approx([0.75, 0.25, 0.45, 0.45, 0.4])


def test_an_attribute_that_is_left_out_gains_no_weight():
    assert weights_after(ROUNDS, attributes=["channel", "compute"]) == pytest.approx(
        [0, 2 / 3, 1 / 3, 0]
    )
    kept = weights_after(ROUNDS, attributes=["channel", "learning"], correlation="signed")
    assert kept.tolist() == [0, 0.5, 0, 0.5]


@pytest.mark.parametrize("names", [[], ["trafic"], ["compute", "compute"], ["compute", "cpu"]])
def test_a_bad_list_of_attributes(names):
    with pytest.raises(InputError, match=r"attributes.*one or more of traffic, channel, compute"):
        loaded({"selection.attributes": names})
