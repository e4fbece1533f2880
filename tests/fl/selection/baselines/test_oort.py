from collections import Counter

import numpy as np
import pytest

from fl.selection.baselines.oort import Oort, OortSettings
from tests.fl.selection.views import feedback, report, view


def oort(users, losses=(), **settings):
    """After round 0, in which the first users, of 100 samples each, reported these losses."""
    policy = Oort(OortSettings(**settings), users)
    if losses:
        reports = [report(user, rms_loss=loss) for user, loss in enumerate(losses)]
        policy.learn(feedback(view(users, len(losses)), reports))
    return policy


def shares(policy, users, count, **given):
    """How often each user is selected."""
    seen, draws = view(users, count, round=1, **given), 1000
    tally = Counter(user for _ in range(draws) for user in policy.select(seen).users)
    return [tally[user] / draws for user in range(users)]


def test_scores_by_hand():
    policy = oort(4, clip_quantile=0.5, duration_percentile=25.0)
    first = [report(0, rms_loss=1, duration_s=1), report(1, rms_loss=2, duration_s=2)]
    policy.learn(feedback(view(4, 2), first))
    policy.learn(feedback(view(4, 1, round=1), [report(2, rms_loss=5, duration_s=4)]))
    scores = policy.select(
        view(4, 2, round=2, upload_s=[0, 0, 0, 7], samples=[100] * 3 + [50])
    ).scores
    # U is 100, 200 and 500, and the unexplored user starts from its 50 samples. Clipped at 200,
    # less 49.95 and over 450.05, the first three are 0.11121, 0.33341 and 0.33341.
    # The bonuses are sqrt(0.1 ln 3 / L) = 0.33145, 0.33145 and 0.23437.
    # Of the durations 1, 2, 4 and 8 s, T is 2 s.
    expected = [0.44266, 0.66486, 0.56778 * (2 / 4) ** 2, 50 * (2 / 8) ** 2]
    assert scores == pytest.approx(expected, abs=1e-5)


def test_exploration_decays_to_its_floor():
    # eps is 0.4, 0.2 and 0.2 again, which leaves 6, 8 and 8 of the 10 places to the explored.
    policy = oort(40, [1.0] * 20, exploration=0.8, exploration_decay=0.5)
    explored = [(policy.select(view(40, 10, round=1)).users < 20).sum() for _ in range(3)]
    assert explored == [6, 8, 8]


def test_exploration_ends_a_round_after_the_last_user_was_tried():
    # As in the source, eps = 0.4 is still used: 6 places go by score, and 4 uniformly.
    policy, exploited = oort(40, [1.0] * 40, exploration=0.8, exploration_decay=0.5), []
    for _ in range(3):
        assert policy.select(view(40, 10, round=1)).users.size == 10
        exploited.append(len(policy.exploited))
    assert exploited == [6, 10, 10]


def test_another_platforms_users_are_neither_explored_nor_compared_with():
    policy = oort(8, [1.0] * 4)
    ours = {"platform": [0] * 4 + [1] * 4, "eligible": [True] * 4 + [False] * 4}
    scores = policy.select(view(8, 2, round=1, upload_s=[0.5] * 4 + [0.0] * 4, **ours)).scores
    assert policy.exploration == 0
    assert scores[:4] == pytest.approx([1 + 0.26328] * 4, abs=1e-5)


def test_the_explored_are_drawn_by_score_from_above_the_cut_off():
    # With the bonus sqrt(0.1 ln 2) = 0.2633, the scores are 1.263, 0.764, 0.564 and 0.264.
    # The pool is what reaches 0.7 of the second: the first three, whose sum is 2.591.
    policy = oort(4, [11.0, 6.0, 4.0, 1.0], exploration=0.0)
    drawn = shares(policy, 4, 1)
    assert drawn == pytest.approx([0.488, 0.295, 0.218, 0], abs=0.04)
    assert drawn[3] == 0


def test_the_unexplored_are_drawn_by_size_from_a_window():
    drawn = shares(oort(4, sample_window=2), 4, 1, samples=[100, 900, 300, 200])
    assert drawn == pytest.approx([0, 0.75, 0.25, 0], abs=0.04)


def test_with_all_utilities_zero_everyone_has_the_same_chance():
    assert shares(oort(4, [0.0] * 4), 4, 2) == pytest.approx([0.5] * 4, abs=0.05)


@pytest.mark.parametrize("explored", range(7))
@pytest.mark.parametrize("count", [1, 3, 6])
def test_every_place_is_filled_however_many_are_explored(explored, count):
    policy = oort(6, [1.0] * explored, exploration=0.5)
    users = policy.select(view(6, count, round=1)).users
    assert len(users) == len(set(users)) == count


def test_a_dropout_gets_the_mean_utility_and_stays_slow():
    policy = oort(5)
    reports = [
        report(0, rms_loss=1),
        report(1, rms_loss=3),
        report(2, outcome="deadline_upload", duration_s=10),
        report(3, outcome="deadline_upload", duration_s=10),
        report(4, outcome="unavailable", duration_s=0.1),
    ]
    policy.learn(feedback(view(5, 5, upload_s=[7, 7, 2, 30, 2]), reports))
    assert policy.utility.tolist() == [100, 300, 200, 200, 200]
    assert policy.duration_s.tolist() == [1.5, 1.5, 10, 31, 3]


@pytest.mark.parametrize(("later_loss", "percentile"), [(1.05, 15), (2.0, 10), (6.5, 5)])
def test_the_pacer_compares_two_windows(later_loss, percentile):
    policy, history = oort(1, [1.0], pacer_rounds=3, exploration=0.0), []
    for index, loss in enumerate([1.0] * 4 + [later_loss] * 4, start=1):
        seen = view(1, 1, round=index)
        policy.select(seen)
        history.append(policy.percentile)
        policy.learn(feedback(seen, [report(0, rms_loss=loss)]))
    # Counting from 1: round 6 compares 0 + 1 with 3, and round 9 compares 3 with 3 later losses.
    assert history == [10] * 7 + [percentile]


def test_the_last_percentile_penalises_nobody():
    seen = view(2, 1, upload_s=[1, 100])
    assert np.array_equal(oort(2, duration_percentile=100.0).select(seen).scores, [100, 100])


def test_an_offline_user_does_not_set_the_scale():
    seen = view(3, 1, round=1, eligible=[True, True, False])
    assert oort(3, [1.0, 2.0, 50.0]).select(seen).scores[1] == pytest.approx(1 + 0.26328, abs=1e-5)
