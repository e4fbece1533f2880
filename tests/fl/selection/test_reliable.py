import numpy as np
import pytest

from fl.selection.reliable import Reliable, ReliableSettings
from tests.fl.selection.views import feedback, report, view
from tests.fl.toys import about, engine


def policy(users, **settings):
    return Reliable(ReliableSettings(**{"exploration": 0, "min_clients": 2} | settings), users)


def seen(latency_s, count=None, **given):
    """Idle links, on which each user needs exactly so long."""
    users, nothing = len(latency_s), [0.0] * len(latency_s)
    idle = {"download_s": nothing, "upload_s": nothing, "latest_background_bps": nothing}
    return view(users, count or users, compute_s=latency_s, **idle | given)


def told(skews, **settings):
    reliable = policy(len(skews), **settings)
    reports = [report(user, loss_reduction=skew) for user, skew in enumerate(skews)]
    reliable.learn(feedback(None, reports))
    return reliable


def test_latency_by_hand():
    # Loads of 0.2 (1 + 0.5) = 0.3; 0.6 in the latest bin; none; and more than the link, so 0.95.
    users = view(
        4,
        4,
        download_s=[0.1] * 4,
        compute_s=[0.4] * 4,
        upload_s=[0.7] * 4,
        uplink_bps=[1e6] * 4,
        background_bps=[2e5, 2e5, 0, 2e6],
        latest_background_bps=[0, 6e5, 0, 0],
        burstiness=[0.25, 0.25, np.nan, 0],
    )
    assert policy(4).latency_s(users) == pytest.approx([1.5, 2.25, 1.2, 14.5])


def test_worth_by_hand():
    # Skews of 0.2 and 0.2 + 0.7 / 4 by rank; the last user reported 0.5, then dropped out twice.
    reliable = policy(3, freshness=0.9)
    dropout = report(2, outcome="deadline_upload")
    reliable.learn(feedback(None, [report(2, loss_reduction=0.5), dropout, dropout]))
    history = {"times_selected": [0, 0, 3], "times_delivered": [0, 0, 1]}
    worth = reliable.worth(seen([1.0] * 3, traffic_score=[0.9, 0.8, 0.1], **history))
    assert worth == pytest.approx([0.8, 0.625, 0.5 * 2 / 4 * 0.9])


@pytest.mark.parametrize(("slow_s", "chosen"), [(1.4, [2, 3]), (1.6, [0, 1])])
def test_uniform_users_are_waited_for_while_they_are_worth_it(slow_s, chosen):
    # The quick pair is worth 1.2 in 1 s. The uniform pair is worth 1.8, so 1.5 s breaks even.
    users = told([0.4, 0.4, 0.1, 0.1]).select(seen([1.0, 1.0, slow_s, slow_s])).users
    assert users.tolist() == chosen


def test_nobody_is_taken_who_would_be_late_unless_all_would():
    reliable = told([0.99, 0.0, 0.0])
    assert reliable.select(seen([9.0, 12.0, 11.0])).users.tolist() == [0]
    assert reliable.select(seen([13.0, 12.0, 11.0])).users.tolist() == [2, 1]


@pytest.mark.parametrize(("count", "taken"), [(80, 16), (30, 10), (4, 4)])
def test_the_size_of_the_cohort(count, taken):
    assert policy(100, min_clients=10).select(seen([1.0] * 100, count)).users.size == taken


def test_users_of_no_worth_are_still_selected():
    assert told([1.0] * 3).select(seen([1.0] * 3)).users.tolist() == [0, 1]


def test_it_does_not_pull_an_adaptive_deadline_down():
    # The users need 1.00, 1.01, ... 1.07 s, so the median is the fourth's.
    values = {"selection.policy": "reliable", "round.deadline_quantile": 0.5}
    values |= {"round.deadline_s": 1.1, "round.deadline_gain": 1.0}
    haps = engine(list(range(800, 880, 10)), values)
    records = [haps.step() for _ in range(6)]
    assert [record.selected.size for record in records] == [8] * 6
    assert min(record.view.deadline_s for record in records) == about(1.03)
