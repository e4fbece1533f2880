"""A mean and its interval as a mark. It is hollow if the mean is only a lower bound."""

from typing import Any

from matplotlib.axes import Axes

from scenarios.report.words import METRICS

HOLLOW = "hollow: a lower bound"


def mean_mark(
    axes: Axes, summary: dict[str, Any], place: float, line: dict[str, Any], *, upright: bool
) -> None:
    """Draw a row of summary.csv at `place`: along x if `upright`, and else along y."""
    scale, colour = METRICS[summary["metric"]].scale, line["color"]
    mean = [place], [scale * summary["mean"]]
    interval = [place, place], [scale * summary["ci_low"], scale * summary["ci_high"]]
    order, cap = (1, "_") if upright else (-1, "|")
    face = "white" if summary["censored"] else colour
    axes.plot(*interval[::order], color=colour, linewidth=0.7, marker=cap, mew=0.7)
    axes.plot(*mean[::order], color=colour, marker=line["marker"], ms=4.5, mfc=face, mew=0.8)


def possible(metric: str, limits: tuple[float, float]) -> tuple[float, float]:
    """An axis's limits, cut to what the metric can be. Student's interval knows no such bounds."""
    low, high = max(limits[0], METRICS[metric].least), min(limits[1], METRICS[metric].most)
    margin = 0.04 * (high - low)
    return max(limits[0], low - margin), min(limits[1], high + margin)
