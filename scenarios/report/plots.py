"""One figure of a run or a study, for a notebook or for the caller's own axes."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.errors import InputError
from scenarios.config.keys import did_you_mean
from scenarios.report import style
from scenarios.report.run import contents as run_contents
from scenarios.report.run.reading import stamps
from scenarios.report.study import rankings, sweeps
from scenarios.report.study.contents import CHARTS
from scenarios.report.study.groups import Groups
from scenarios.report.words import METRICS
from scenarios.results.run import StoredRun
from scenarios.results.study import StoredStudy

Where = Axes | Sequence[Axes] | None


def plot_run(run: StoredRun, name: str, ax: Where = None) -> Figure:
    """One of the figures of the run's report."""
    names = list(run_contents.CHARTS)
    if name not in names:
        hint = did_you_mean(str(name), names) or f"; there are {', '.join(names)}"
        raise InputError(f"a run has no figure {name}{hint}")
    with style.drawing_on(ax):
        if not (chart := run_contents.CHARTS[name](run)):
            raise InputError(f"this run has nothing to show as {name}; docs/reports.md says why")
        style.stamp(chart.figure, stamps(run))
    return chart.figure


def plot_study(study: StoredStudy, name: str | None, ax: Where = None) -> Figure:
    """A metric, against the last swept key of numbers if there is one, or a report's figure."""
    groups = Groups(study)
    numeric = [k for k in groups.keys if sweeps.is_numeric(groups, k) and groups.sweep[k][1:]]
    with style.drawing_on(ax):
        if name in CHARTS and name not in METRICS:
            groups.require("rounds")
            chart = CHARTS[name](groups)
            figure = chart and chart.figure
        elif (metric := groups.require(name or study.objective, list(CHARTS))) and numeric:
            figure = sweeps.along(groups, metric, numeric[-1])
        else:
            figure = rankings.by_group(groups, metric, metric).figure
        if not figure:
            raise InputError(f"this study has nothing to show as {name}; docs/reports.md says why")
        style.stamp(figure, groups.stamps)
    return figure
