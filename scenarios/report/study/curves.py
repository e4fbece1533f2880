"""Learning curves: the mean over seeds, in the band of its 95% interval."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.reading import spread
from scenarios.report.study.grid import Grid
from scenarios.report.study.groups import Groups
from scenarios.results.statistics import mean_interval

_LABELS = {
    "test_accuracy": "Test accuracy (%)",
    "train_loss": "Training loss (nat)",
    "val_loss": "Validation loss (nat)",
}
_MAX_POINTS, _MARKS = 600, 6

#: Lines up one column of several runs' rounds: gives x, and a row of values for each run.
_Alignment = Callable[[list[pd.DataFrame], str], tuple[np.ndarray, np.ndarray]]


def accuracy(groups: Groups) -> Chart | None:
    caption = (
        "The global model's accuracy after each round. The line is the mean over seeds, and the "
        "band its 95% interval if there are several."
    )
    return _chart(groups, "accuracy", caption, "test_accuracy", by_round)


def accuracy_by_time(groups: Groups) -> Chart | None:
    caption = (
        "The same by the time since round 0 began. Each run is interpolated between its rounds, "
        "and a line ends with the shortest of its runs."
    )
    return _chart(groups, "accuracy_by_time", caption, "test_accuracy", by_time)


def loss(groups: Groups) -> Chart | None:
    caption = (
        "The loss of the received clients' own models on their own data. Clients with few classes "
        "reach a low one easily, so it does not rank the global models."
    )
    return _chart(groups, "loss", caption, "train_loss", by_round)


def validation_loss(groups: Groups) -> Chart | None:
    caption = "The global model's loss on the validation images."
    return _chart(groups, "validation_loss", caption, "val_loss", by_round)


def by_round(runs: list[pd.DataFrame], column: str) -> tuple[np.ndarray, np.ndarray]:
    """Only the rounds that all played: a run that stopped early would shift the mean by leaving."""
    rows = spread(min(map(len, runs)), _MAX_POINTS)
    return rows + 1, np.array([rounds[column].to_numpy(float)[rows] for rounds in runs])


def by_time(runs: list[pd.DataFrame], column: str) -> tuple[np.ndarray, np.ndarray]:
    """The ends of all the runs' rounds, as far as each run has a score before and after them."""
    ends_s = [rounds.end_s.to_numpy() - rounds.start_s[0] for rounds in runs]
    first_s, last_s = max(ends[0] for ends in ends_s), min(ends[-1] for ends in ends_s)
    times_s = np.unique(np.concatenate(ends_s))
    times_s = times_s[(first_s <= times_s) & (times_s <= last_s)]
    times_s = times_s[spread(times_s.size, _MAX_POINTS)]
    pairs = zip(ends_s, runs, strict=True)
    return times_s, np.array([np.interp(times_s, ends, rounds[column]) for ends, rounds in pairs])


def _chart(groups: Groups, name: str, caption: str, column: str, align: _Alignment) -> Chart | None:
    grid, scale = Grid(groups), 100 if column == "test_accuracy" else 1
    bands = []
    for axes, rival, group in grid:
        runs = map(groups.study.run, groups.runs(group).run)
        columns = ["start_s", "end_s", column]
        x, values = align([run.table("rounds", columns) for run in runs], column)
        mean, low, high = np.reshape([mean_interval(at) for at in scale * values.T], (-1, 3)).T
        line, step = groups.line(rival), max(x.size // _MARKS, 1)
        stagger = grid.row(rival) * step // len(grid.rivals)
        bands.append((axes, x, low, high, line["color"]))
        axes.plot(x, mean, label=groups.label(rival), markevery=(stagger, step), **line)
    if not any(np.isfinite(axes.dataLim.y1) for axes in grid.panels):
        return None

    # The means alone set the scale: the bands of two or three seeds would flatten them.
    for axes in grid.panels:
        axes.margins(y=0.08)
        axes.set_xlim(0, 1.02 * max(axes.dataLim.x1, 0) or 1)
        if align is by_round:
            style.whole_ticks(axes.xaxis)
    grid.panels[0].set_ylim(grid.panels[0].get_ylim())
    opacity = min(0.3 / len(grid.rivals), 0.15)
    for axes, x, low, high, colour in bands:
        axes.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0)
    x_label = "Rounds completed" if align is by_round else "Simulated time (s)"
    return grid.chart(name, caption, x_label, _LABELS[column])
