"""The numbers of summary.csv, a row for each group."""

from collections.abc import Callable, Mapping
from typing import Any

from scenarios.report.page import Table
from scenarios.report.study.groups import Groups, Where
from scenarios.report.words import METRICS, MISSING, Metric, plus_minus
from scenarios.results.statistics import ALPHA

_TOPICS = {
    "Learning": (
        *("budget_accuracy", "final_accuracy", "final_rmse", "final_mae", "final_r2"),
        *("final_val_loss", "rounds_to_target", "time_to_target_s"),
    ),
    "Cost of the target": ("time_to_sustained_target_s", "energy_to_target_j", "bits_to_target"),
    "Network": (
        *("dropout_rate", "failure_rate", "failed_probe_rate"),
        *("latency_p50_s", "latency_p99_s", "mean_round_s", "bits_sent"),
    ),
    "Users": (
        *("worst_class_accuracy", "worst_tenth_accuracy"),
        *("energy_j", "mean_js_divergence", "users_reached", "jain_fairness"),
    ),
}


def means(groups: Groups) -> list[Table]:
    def cell(groups: Groups, group: Where, metric: str) -> str:
        return mean(groups, groups.summary(group, metric), metric)

    return _tables(groups, groups.combinations(groups.keys), cell, lambda metric: metric.label)


def differences(groups: Groups) -> list[Table]:
    baseline = groups.study.manifest["baseline"]
    rivals = [group for group in groups.combinations(groups.keys) if group | baseline != group]
    if not rivals:
        return []
    return _tables(groups, rivals, _difference, lambda metric: metric.difference_label)


def mean(groups: Groups, row: Mapping[str, Any], metric: str) -> str:
    """A row's mean and interval, with what it leaves out."""
    scale = METRICS[metric].scale
    text = plus_minus(scale * row["mean"], scale * (row["ci_high"] - row["mean"]))
    if row["censored"]:
        return f"≥ {text} ({row['censored']} of {row['n']} never)"
    return _counted(groups, text, row["n"])


def difference(row: Mapping[str, Any], metric: str) -> str:
    scale, half_width = METRICS[metric].scale, row["difference_ci_high"] - row["difference"]
    return plus_minus(scale * row["difference"], scale * half_width, "+")


def _difference(groups: Groups, group: Where, metric: str) -> str:
    row = groups.summary(group, metric)
    text = difference(row, metric)
    baseline = groups.summary(group | groups.study.manifest["baseline"], metric)
    text += " *" * (row["p_holm"] < ALPHA) + " †" * bool(row["censored"] or baseline["censored"])
    return _counted(groups, text, row["pairs"])


def _counted(groups: Groups, text: str, count: int) -> str:
    """Say how many seeds are behind a number, if not all are."""
    if not count:
        return MISSING
    return text if count == len(groups.study.manifest["seeds"]) else f"{text} (n = {count})"


def _tables(
    groups: Groups,
    rows: list[Where],
    cell: Callable[[Groups, Where, str], str],
    heading: Callable[[Metric], str],
) -> list[Table]:
    tables = []
    for topic, names in _TOPICS.items():
        if metrics := [name for name in names if groups.has(name)]:
            header = groups.keys + [heading(METRICS[name]) for name in metrics]
            body = [
                [groups.label({key: value}) for key, value in group.items()]
                + [cell(groups, group, name) for name in metrics]
                for group in rows
            ]
            tables.append(Table(topic, body, header, text_columns=len(groups.keys)))
    return tables
