import dataclasses

import numpy as np
import pytest

from fl.rounds.deadline import Deadline, DeadlineSettings
from netsim import Attempt, Outcome


def attempt(end_s, outcome="delivered"):
    blank = {field.name: 0 for field in dataclasses.fields(Attempt)}
    return Attempt(**blank | {"end_s": end_s, "outcome": Outcome(outcome)})


def deadline(quantile, **settings):
    return Deadline(DeadlineSettings(deadline_s=8.0, deadline_quantile=quantile, **settings))


@pytest.mark.parametrize(
    ("quantile", "dropouts", "expected_s"),
    [
        (None, [], 8),
        (0.5, [], (8 + 2) / 2),
        (0.51, [], (8 + 3) / 2),
        (1.0, [], (8 + 4) / 2),
        (0.5, ["deadline_compute", "deadline_upload"], (8 + 3) / 2),
        (0.5, ["surplus"] * 4, (8 + 4) / 2),
        (0.5, ["unavailable", "battery", "retry_limit"], (8 + 2) / 2),
        (0.9, ["deadline_download"], (8 + 1.25 * 8) / 2),
        (0.9, ["surplus"], 8),
    ],
)
def test_it_moves_half_way_to_the_quantile(quantile, dropouts, expected_s):
    adaptive = deadline(quantile)
    adaptive.learn([*map(attempt, (3, 1, 4, 2)), *(attempt(8, cause) for cause in dropouts)])
    assert adaptive.seconds == expected_s


def test_a_round_with_no_latency_to_learn_from_changes_nothing():
    adaptive = deadline(0.5)
    adaptive.learn([])
    adaptive.learn([attempt(1, "unavailable")])
    assert adaptive.seconds == 8


def test_growth_stops_at_the_cap():
    adaptive, history = deadline(0.5, deadline_gain=1.0, deadline_max_ratio=1.5), []
    for _ in range(3):
        adaptive.learn([attempt(8, "deadline_upload")])
        history.append(adaptive.seconds)
    assert history == [10, 12, 12]


@pytest.mark.parametrize("scale_s", [1.0, 20.0])
def test_it_settles_on_the_true_quantile_though_the_late_are_never_seen(scale_s):
    latencies_s, adaptive = scale_s * np.arange(1, 101) / 50, deadline(0.8)
    history = []
    for _ in range(60):
        cut_s = adaptive.seconds
        adaptive.learn(
            [attempt(s) if s <= cut_s else attempt(cut_s, "deadline_upload") for s in latencies_s]
        )
        history.append(adaptive.seconds)
    assert np.median(history[-20:]) == pytest.approx(1.6 * scale_s, rel=0.01)
