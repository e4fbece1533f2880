"""From a row a run to a row for each group and metric."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from scenarios.results.statistics import mean_interval

#: For each metric that waits for the target, the one that gives the run's full length.
FULL_LENGTH = {"rounds_to_target": "rounds", "time_to_target_s": "duration_s"}


def summarise(
    runs: pd.DataFrame, swept: Sequence[str], baseline: Mapping[str, Any]
) -> pd.DataFrame:
    """Each metric's mean over seeds, and its mean difference from the baseline's at equal seeds.

    A run that never reached the target counts at its full length, and in `censored`. A value that
    does not exist, as in a failed run, counts in neither `n` nor `pairs`.
    """
    metrics = [name for name in runs if name not in ("run", *swept, "seed", "status")]
    groups = _by_group(runs, swept)
    rows = []
    for group, own in groups.items():
        labels = dict(zip(swept, group, strict=True))
        reference = tuple((labels | dict(baseline)).values())
        theirs = own.iloc[:0] if reference == group else groups[reference]
        rows += [labels | _describe(metric, own, theirs) for metric in metrics]
    columns = ["metric", "n", "mean", "ci_low", "ci_high", "censored", "pairs"]
    columns += ["difference", "difference_ci_low", "difference_ci_high"]
    return pd.DataFrame(rows, columns=[*swept, *columns])


def _by_group(runs: pd.DataFrame, swept: Sequence[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    by_seed = runs.set_index("seed")
    return dict(iter(by_seed.groupby(list(swept), sort=False))) if swept else {(): by_seed}


def _describe(metric: str, own: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, Any]:
    values = _values(metric, own)
    differences = values - _values(metric, baseline)
    mean, low, high = mean_interval(values)
    difference, difference_low, difference_high = mean_interval(differences)
    return {
        "metric": metric,
        "n": values.count(),
        "mean": mean,
        "ci_low": low,
        "ci_high": high,
        "censored": values.count() - own[metric].count(),
        "pairs": differences.count(),
        "difference": difference,
        "difference_ci_low": difference_low,
        "difference_ci_high": difference_high,
    }


def _values(metric: str, runs: pd.DataFrame) -> pd.Series:
    """By seed."""
    if metric not in FULL_LENGTH:
        return runs[metric]
    return runs[metric].mask(runs.reached_target == 0, runs[FULL_LENGTH[metric]])
