"""How each group ended, a row for each."""

import numpy as np
from matplotlib.axes import Axes

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.study.grid import Grid
from scenarios.report.study.groups import Groups
from scenarios.report.study.marks import HOLLOW, mean_mark, possible
from scenarios.report.words import CAUSE_NAMES, METRICS
from scenarios.results.comparing.summary import Sample


def final_accuracy(groups: Groups) -> Chart | None:
    if not groups.has("final_accuracy"):
        return None
    grid = Grid(groups, as_rows=True)
    for axes, rival, group in grid:
        row, colour = grid.row(rival), groups.line(rival)["color"]
        values = 100 * groups.runs(group)[groups.accuracy]
        least, low, median, high, most = values.quantile([0, 0.25, 0.5, 0.75, 1])
        axes.barh(row, high - low, 0.6, low, facecolor=(colour, 0.25), edgecolor=colour)
        axes.hlines([row, row], [least, high], [low, most], colour, linewidth=0.6)
        axes.vlines(median, row - 0.3, row + 0.3, colour, linewidth=1.6)
        axes.plot(values, np.full(len(values), row), "o", color=colour, markersize=2.2)
        axes.use_sticky_edges = False
    caption = "A dot a seed. The box spans the quartiles, with a line at the median."
    return grid.chart("final_accuracy", caption, groups.heading(groups.accuracy))


def accuracy_difference(groups: Groups) -> Chart | None:
    baseline = groups.study.manifest["baseline"]
    if not (groups.has("final_accuracy") and groups.study.summary.pairs.any()):
        return None
    grid = Grid(groups, as_rows=True)
    for axes in grid.panels:
        axes.axvline(0, color=style.BLACK, linewidth=0.6)
    for axes, rival, group in grid:
        row = groups.summary(group, groups.accuracy)
        paired = row | {
            "mean": row["difference"],
            "ci_low": row["difference_ci_low"],
            "ci_high": row["difference_ci_high"],
        }
        mean_mark(axes, paired, grid.row(rival), groups.line(rival), upright=False)
        if group | baseline == group:
            _write_beside(axes, 0, grid.row(rival), "baseline")
    name = "final accuracy" if groups.accuracy == "final_accuracy" else "accuracy at the budget"
    caption = (
        f"Difference in {name} from {', '.join(groups.describe(baseline))} at the same "
        "seed: the mean and its 95% interval. One that crosses 0 does not show a difference."
    )
    return grid.chart("accuracy_difference", caption, f"Difference in {name} (points)")


def time_to_accuracy(groups: Groups) -> Chart | None:
    return if_any(groups, "time_to_target_s", "time_to_accuracy")


def time_to_sustained_accuracy(groups: Groups) -> Chart | None:
    return if_any(groups, "time_to_sustained_target_s", "time_to_sustained_accuracy")


def rounds_to_accuracy(groups: Groups) -> Chart | None:
    return if_any(groups, "rounds_to_target", "rounds_to_accuracy")


def energy_to_accuracy(groups: Groups) -> Chart | None:
    return if_any(groups, "energy_to_target_j", "energy_to_accuracy")


def worst_tenth(groups: Groups) -> Chart | None:
    return if_any(groups, "worst_tenth_accuracy", "worst_tenth")


def if_any(groups: Groups, metric: str, name: str) -> Chart | None:
    return by_group(groups, metric, name) if groups.has(metric) else None


def by_group(groups: Groups, metric: str, name: str) -> Chart:
    """Any metric: a row a group, with its mean, its interval and its seeds."""
    grid, label = Grid(groups, as_rows=True), groups.heading(metric)
    for axes, rival, group in grid:
        row, line, summary = grid.row(rival), groups.line(rival), groups.summary(group, metric)
        sample = Sample.of(metric, groups.runs(group))
        seeds = {"color": line["color"], "linestyle": "", "markersize": 3, "mew": 0.6}
        for marker, shown in (("|", ~sample.missed), ("x", sample.missed)):
            values = METRICS[metric].scale * sample.values[shown]
            axes.plot(values, np.full(len(values), row + 0.28), marker=marker, **seeds)
        mean_mark(axes, summary, row, line, upright=False)
        if summary["censored"]:
            count = f"{summary['censored']} of {summary['n']} never"
            axes.text(1.02, row, count, transform=axes.get_yaxis_transform(), va="center", size=8)
    caption = f"{label}: the mean and its 95% interval, and under it each seed."
    if groups.is_censored(metric):
        label += f"\n\N{MULTIPLICATION SIGN}: never reached; {HOLLOW}"
        caption += " A run that never got there counts at its full length."
    grid.panels[0].set_xlim(possible(metric, grid.panels[0].get_xlim()))
    return grid.chart(name, caption, label)


def dropouts(groups: Groups) -> Chart | None:
    causes = [cause for cause in CAUSE_NAMES if _occurs(groups, f"dropout_{cause}")]
    if not causes:
        return None
    grid = Grid(groups, as_rows=True)
    for axes, rival, group in grid:
        left = 0.0
        for cause in causes:
            share = 100 * groups.summary(group, f"dropout_{cause}")["mean"]
            fill, label = style.CAUSE_FILLS[cause], CAUSE_NAMES[cause]
            axes.barh(grid.row(rival), share, 0.65, left, color=fill, label=label)
            left += share
        _write_beside(axes, left, grid.row(rival), f"{left:.1f}")
    grid.panels[0].set_xlim(0, 1.15 * max(axes.dataLim.x1 for axes in grid.panels))
    caption = "Dropouts by cause, as the mean over seeds."
    return grid.chart("dropouts", caption, "Dropouts (% of tasks)")


def _occurs(groups: Groups, metric: str) -> bool:
    return groups.has(metric) and bool(groups.complete[metric].any())


def _write_beside(axes: Axes, x: float, row: int, text: str) -> None:
    axes.annotate(text, (x, row), (3, 0), textcoords="offset points", va="center", size=8)
