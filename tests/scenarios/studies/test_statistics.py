"""Cases worked by hand, with t from a printed table: 12.706, 4.303 and 2.776 at 1, 2 and 4 df."""

from math import inf, nan

import pandas as pd
import pytest
import scipy

from scenarios.results.comparing.ranking import objective_of, rank
from scenarios.results.comparing.summary import summarise
from scenarios.results.statistics import holm, mean_interval, p_value

MEAN = ["n", "mean", "ci_low", "ci_high"]
DIFFERENCE = ["pairs", "difference", "difference_ci_low", "difference_ci_high"]


def close_to(*values):
    return pytest.approx(values, abs=5e-3, nan_ok=True)


def cells(summary, columns, **where):
    [row] = [row for _, row in summary.iterrows() if all(row[k] == v for k, v in where.items())]
    return tuple(row[columns])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 3], (2, -10.706, 14.706)),  # s = sqrt(2), so the standard error is 1
        ([2, 4, 6], (4, -0.969, 8.969)),  # 4.303 x 2 / sqrt(3)
        ([1, 2, 3, 4, 5], (3, 1.037, 4.963)),  # 2.776 x sqrt(2.5 / 5)
        ([7, 7, 7], (7, 7, 7)),
        ([1, nan, 3], (2, -10.706, 14.706)),
        ([5], (5, nan, nan)),
        ([1, inf], (inf, nan, nan)),
        ([], (nan, nan, nan)),
    ],
)
def test_mean_and_interval(values, expected):
    assert mean_interval(values) == close_to(*expected)


def test_differences_are_paired_by_seed_and_not_by_row():
    rows = [("a", 1, 10), ("a", 2, 20), ("a", 3, 30), ("b", 3, 33), ("b", 1, 11), ("b", 2, 22)]
    runs = pd.DataFrame(rows, columns=["policy", "seed", "score"])
    summary = summarise(runs, ["policy"], {"policy": "a"})
    # The differences are 1, 2 and 3: 4.303 / sqrt(3) = 2.484. Unpaired, it would be about 24.
    assert cells(summary, DIFFERENCE, policy="b") == close_to(3, 2, -0.484, 4.484)
    assert cells(summary, MEAN, policy="a") == close_to(3, 20, -4.841, 44.841)
    assert cells(summary, DIFFERENCE, policy="a") == close_to(0, nan, nan, nan)


def test_a_group_meets_the_baseline_that_equals_it_in_the_other_keys():
    rows = [(4, "a", 1, 10), (4, "b", 1, 11), (8, "a", 1, 50), (8, "b", 1, 57)]
    runs = pd.DataFrame(rows, columns=["deadline", "policy", "seed", "score"])
    by_policy = summarise(runs, ["deadline", "policy"], {"policy": "a"})
    assert cells(by_policy, DIFFERENCE, deadline=4, policy="b") == close_to(1, 1, nan, nan)
    assert cells(by_policy, DIFFERENCE, deadline=8, policy="b") == close_to(1, 7, nan, nan)
    by_both = summarise(runs, ["deadline", "policy"], {"policy": "b", "deadline": 4})
    assert by_both.difference.tolist() == close_to(-1, nan, 39, 46)


def test_a_failed_run_takes_its_pair_out_of_the_difference():
    rows = [("a", 1, 10), ("a", 2, nan), ("a", 3, 30), ("b", 1, 11), ("b", 2, 99), ("b", 3, 33)]
    runs = pd.DataFrame(rows, columns=["policy", "seed", "score"])
    summary = summarise(runs, ["policy"], {"policy": "a"})
    assert cells(summary, ["n", "mean"], policy="a") == (2, 20)
    assert cells(summary, DIFFERENCE, policy="b") == close_to(2, 2, -10.706, 14.706)


def test_a_target_never_reached_counts_at_full_length():
    names = ["reached_target", "rounds_to_target", "time_to_target_s", "rounds", "duration_s"]
    rows = [
        ("a", 1, 1, 10, 20.0, 30, 60.0),
        ("a", 2, 0, nan, nan, 30, 70.0),
        ("b", 1, 1, 8, 18.0, 30, 50.0),
        ("b", 2, 1, 26, 40.0, 30, 50.0),
        ("untrained", 1, nan, nan, nan, 30, 50.0),
    ]
    runs = pd.DataFrame(rows, columns=["policy", "seed", *names])
    summary = summarise(runs, ["policy"], {"policy": "a"})
    shown = ["n", "mean", "censored", "difference"]
    assert cells(summary, shown, policy="a", metric="rounds_to_target") == close_to(2, 20, 1, nan)
    assert cells(summary, shown, policy="a", metric="time_to_target_s") == close_to(2, 45, 1, nan)
    assert cells(summary, shown, policy="b", metric="time_to_target_s") == (2, 29, 0, -16)
    untrained = cells(summary, shown, policy="untrained", metric="time_to_target_s")
    assert untrained == close_to(0, nan, 0, nan)


def test_seeds_alone_make_one_group():
    summary = summarise(pd.DataFrame({"seed": [1, 2], "score": [1, 3]}), [], {})
    assert cells(summary, [*MEAN, "pairs"]) == close_to(2, 2, -10.706, 14.706, 0)


def test_p_values():
    own, other = [3.1, 4.0, 5.9, 2.2], [2.0, 3.9, 4.1, 2.5]
    differences = [a - b for a, b in zip(own, other, strict=True)]
    assert p_value(differences) == pytest.approx(scipy.stats.ttest_rel(own, other).pvalue)
    assert p_value([12.706 - 1, nan, 12.706 + 1]) == pytest.approx(0.05, abs=1e-5)
    # With no spread, only the signs speak: three of three, either way, come 1 time in 4.
    assert [p_value([0.1 + 0.2, 0.3, 0.3]), p_value([0, 0]), p_value([1])] == close_to(0.25, 1, nan)


def test_holm():
    # In order: 4 x 0.005, 3 x 0.01, 2 x 0.03, and 0.04, which may not fall below the last.
    assert holm([0.01, 0.04, nan, 0.03, 0.005]).tolist() == close_to(0.03, 0.06, nan, 0.06, 0.02)
    assert holm([0.9, 0.6]).tolist() == [1, 1]


def scores(metric, **groups):
    rows = [(g, seed, "complete", v) for g, row in groups.items() for seed, v in enumerate(row)]
    return pd.DataFrame(rows, columns=["policy", "seed", "status", metric])


def test_a_lead_that_holds_alone_need_not_survive_its_family():
    # t = 3 / (1 / sqrt(3)) = 5.196 at 2 df gives p = 1 - t / sqrt(2 + t^2) = 0.0351.
    runs = scores("score", a=[0, 0, 0], b=[2, 3, 4], c=[-1, 0, 1])
    summary = summarise(runs, ["policy"], {"policy": "a"})
    assert summary.p_value.tolist() == pytest.approx([nan, 0.0351, 1], abs=1e-4, nan_ok=True)
    assert summary.p_holm.tolist() == pytest.approx([nan, 0.0702, 1], abs=1e-4, nan_ok=True)
    corrected = cells(summary, ["corrected_ci_low", "corrected_ci_high"], policy="b")
    assert corrected == close_to(3 - 3.583, 3 + 3.583)  # t at 98.75% is 6.205.


def test_the_ranking_corrects_for_all_pairs():
    runs = scores("energy_j", worst=[30, 31, 32], best=[0, 0, 0], near=[2, 3, 4.1])
    ranks = rank(runs, {"policy": ["worst", "best", "near"]}, "energy_j")
    assert ranks.policy.tolist() == ["best", "near", "worst"]
    assert ranks.beaten.tolist() == [False, True, True]
    alone = scipy.stats.ttest_1samp([30, 31, 32], 0).pvalue
    assert ranks.p_holm[2] == pytest.approx(2 * alone)  # The second smallest of three.


def test_short_runs_that_never_get_there_do_not_rank_first():
    runs = scores("time_to_target_s", hasty=[nan] * 3, steady=[50, 51, 53])
    runs["reached_target"], runs["duration_s"] = [0, 0, 0, 1, 1, 1], [10, 10, 10, 60, 60, 60]
    ranks = rank(runs, {"policy": ["hasty", "steady"]}, "time_to_target_s")
    assert ranks.policy.tolist() == ["steady", "hasty"]
    assert (ranks.p_holm[1], ranks.beaten[1]) == (1, False)


def test_a_round_longer_than_the_budget_does_not_win_by_overrunning_it():
    runs = scores("budget_accuracy", slow=[nan], quick=[0.3]).assign(final_accuracy=[0.9, 0.3])
    ranks = rank(runs, {"policy": ["slow", "quick"]}, objective_of(runs))
    assert ranks.policy.tolist() == ["quick", "slow"]
