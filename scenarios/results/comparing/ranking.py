"""Which group is best by one metric, and which others it is shown to beat."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from netsim.errors import InputError
from scenarios.config.keys import did_you_mean
from scenarios.results.comparing.names import rivals_first
from scenarios.results.comparing.objectives import DEFAULTS, SIGNS
from scenarios.results.comparing.summary import Sample, by_group, compare
from scenarios.results.statistics import ALPHA

#: Pairs among the rivals behind these would take long to test, and only tighten the correction.
_CONTENDERS = 12


def objective_of(runs: pd.DataFrame, asked: str | None = None) -> str | None:
    """The metric asked for if the runs have it, and else the first default that they have."""
    complete = runs[runs.status == "complete"]
    return next((m for m in (asked, *DEFAULTS) if m and _exists(m, complete)), None)


def merit(metric: str, runs: pd.DataFrame) -> tuple[float, float]:
    """Of one group's runs; less is better. To reach the target comes before reaching it soon."""
    sample = Sample.of(metric, runs)
    if not (count := sample.values.count()):
        return math.inf, math.inf
    missed = sample.missed.sum() / count
    if missed == 1 and (nearness := objective_of(runs)):  # Their lengths say nothing.
        return missed, -SIGNS[nearness] * runs[nearness].mean()
    return missed, -SIGNS[metric] * sample.values.mean()


def ranked_key(sweep: Mapping[str, list[Any]]) -> str | None:
    """The key whose values are ranked, at each setting of the others."""
    return next((key for key in rivals_first(sweep) if len(sweep[key]) > 1), None)


def rank(runs: pd.DataFrame, sweep: Mapping[str, list[Any]], metric: str) -> pd.DataFrame:
    """A row a group, the best first, with its difference from the best of its setting.

    The best is known only afterwards, so the tests of all pairs of rivals are one family.
    """
    if metric not in SIGNS:
        hint = did_you_mean(metric, list(SIGNS))
        raise InputError(f"{metric} is no metric with a better and a worse end{hint}")
    if not _exists(metric, runs):
        raise InputError(f"no run of this study has {metric}")
    groups, key = by_group(runs, list(sweep)), ranked_key(sweep)
    samples = {group: Sample.of(metric, own) for group, own in groups.items()}
    merits = {group: merit(metric, own) for group, own in groups.items()}
    settings: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    for group in groups:
        rest = tuple(value for name, value in zip(sweep, group, strict=True) if name != key)
        settings.setdefault(rest, []).append(group)
    orders = [sorted(rivals, key=merits.__getitem__) for rivals in settings.values()]
    contenders = {group for order in orders for group in order[:_CONTENDERS]}
    pairs = [pair for order in orders for pair in itertools.combinations(order, 2)]
    tested = [(a, b) for a, b in pairs if a in contenders]
    found = compare([(samples[b], samples[a]) for a, b in tested], len(pairs) - len(tested))
    tests = dict(zip(tested, found, strict=True))

    rows = []
    for order in orders:
        for group in order:
            test = tests.get((order[0], group), {})
            row = dict(zip(sweep, group, strict=True))
            row["rank"] = 1 + sum(merits[rival] < merits[group] for rival in order)
            row |= samples[group].describe()
            row |= {
                name: test.get(name, math.nan)
                for name in ("difference", "difference_ci_low", "difference_ci_high", "p_holm")
            }
            row["beaten"] = bool(row["p_holm"] < ALPHA and SIGNS[metric] * row["difference"] < 0)
            rows.append(row)
    return pd.DataFrame(rows)


def _exists(metric: str, runs: pd.DataFrame) -> bool:
    return metric in runs and bool(Sample.of(metric, runs).values.notna().any())
