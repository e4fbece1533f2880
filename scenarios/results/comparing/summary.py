"""From a row a run to a row for each group and metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from scenarios.results.statistics import holm, mean_interval, p_value

#: For each metric that waits for the target: the one that says whether the run got there, and the
#: one that gives the run's full length.
WAITS = {
    "rounds_to_target": ("reached_target", "rounds"),
    "time_to_target_s": ("reached_target", "duration_s"),
    "time_to_sustained_target_s": ("sustained_target", "duration_s"),
    "energy_to_target_j": ("reached_target", "energy_j"),
    "bits_to_target": ("reached_target", "bits_sent"),
}
_COLUMNS = (
    *("metric", "n", "mean", "ci_low", "ci_high", "censored"),
    *("pairs", "difference", "difference_ci_low", "difference_ci_high"),
    *("corrected_ci_low", "corrected_ci_high", "p_value", "p_holm"),
)


@dataclass(frozen=True)
class Sample:
    """One metric of one group, by seed. A run that missed the target counts at its full length."""

    values: pd.Series
    missed: pd.Series

    @classmethod
    def of(cls, metric: str, runs: pd.DataFrame) -> Self:
        """`runs` is indexed by seed."""
        if metric not in WAITS:
            return cls(runs[metric], pd.Series(False, runs.index))
        reached, full_length = WAITS[metric]
        missed = runs[reached] == 0
        return cls(runs[metric].mask(missed, runs[full_length]), missed)

    def describe(self) -> dict[str, Any]:
        mean, low, high = mean_interval(self.values)
        count, censored = self.values.count(), self.missed.sum()
        return {"n": count, "mean": mean, "ci_low": low, "ci_high": high, "censored": censored}

    def test(self, other: Self) -> float:
        """The p-value of the difference. A side that only looks quicker, by missing, gives 1."""
        differences = (self.values - other.values).dropna()
        p, quicker = p_value(differences), self if differences.sum() < 0 else other
        return 1.0 if p < 1 and quicker.missed.loc[differences.index].any() else p


def summarise(
    runs: pd.DataFrame, swept: Sequence[str], baseline: Mapping[str, Any], tuned: Sequence[str] = ()
) -> pd.DataFrame:
    """Each metric's mean over seeds, and its mean difference from the baseline's at equal seeds.

    A value that does not exist, as in a failed run, counts in neither `n` nor `pairs`. The
    differences in one metric are one family of tests.
    """
    metrics = [name for name in runs if name not in ("run", *swept, *tuned, "seed", "status")]
    groups = by_group(runs, swept)
    references = {group: baseline_of(group, swept, baseline) for group in groups}
    rows = {}
    for metric in metrics:
        samples = {group: Sample.of(metric, own) for group, own in groups.items()}
        pairs = {g: (samples[g], samples[r]) for g, r in references.items() if r != g}
        compared = dict(zip(pairs, compare(list(pairs.values())), strict=True))
        for group, sample in samples.items():
            rows[group, metric] = sample.describe() | compared.get(group, {"pairs": 0})
    table = [
        {key: own[key].iloc[0] for key in (*swept, *tuned)} | {"metric": m} | rows[group, m]
        for group, own in groups.items()
        for m in metrics
    ]
    return pd.DataFrame(table, columns=[*swept, *tuned, *_COLUMNS])


def compare(pairs: Sequence[tuple[Sample, Sample]], untested: int = 0) -> list[dict[str, Any]]:
    """The first less the second of each pair, seed by seed, corrected for the number of pairs.

    Further pairs of the family that are `untested` count as showing nothing.
    """
    p_values = [own.test(other) for own, other in pairs] + [1.0] * untested
    family = max(pd.Series(p_values, dtype=float).count(), 1)
    rows = []
    for (own, other), p, p_holm in zip(pairs, p_values, holm(p_values), strict=False):
        differences = own.values - other.values
        cells = (*mean_interval(differences), *mean_interval(differences, family)[1:], p, p_holm)
        rows.append(dict(zip(_COLUMNS[6:], (differences.count(), *cells), strict=True)))
    return rows


def by_group(runs: pd.DataFrame, swept: Sequence[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    """Each group's runs, indexed by seed, under its values of the swept keys."""
    by_seed = runs.set_index("seed")
    return dict(iter(by_seed.groupby(list(swept), sort=False))) if swept else {(): by_seed}


def baseline_of(
    group: tuple[Any, ...], swept: Sequence[str], baseline: Mapping[str, Any]
) -> tuple[Any, ...]:
    return tuple(baseline.get(key, value) for key, value in zip(swept, group, strict=True))
