"""A mean and its interval as a mark. It is hollow if the mean is only a lower bound."""

from typing import Any

from matplotlib.axes import Axes

from scenarios.report import style
from scenarios.report.words import METRICS


def mean_mark(
    axes: Axes, summary: dict[str, Any], place: float, line: dict[str, Any], *, upright: bool
) -> None:
    """Draw a row of summary.csv at `place`: along x if `upright`, and else along y."""
    scale, colour = METRICS[summary["metric"]].scale, line["color"]
    mean = [place], [scale * summary["mean"]]
    interval = [place, place], [scale * summary["ci_low"], scale * summary["ci_high"]]
    order = 1 if upright else -1
    face = "white" if summary["censored"] else colour
    axes.plot(*interval[::order], color=colour, linewidth=0.8, solid_capstyle="butt")
    axes.plot(*mean[::order], color=colour, marker=line["marker"], ms=4.5, mfc=face, mew=0.8)


def explain_hollow_marks(axes: Axes) -> None:
    label = "hollow: a lower bound (target not always reached)"
    axes.plot([], [], "o", color=style.BLACK, mfc="white", ms=4.5, mew=0.8, label=label)
