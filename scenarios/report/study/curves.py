"""Learning curves: the mean over seeds, in the band of its 95% interval."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.reading import spread
from scenarios.report.study.grid import Grid
from scenarios.report.study.groups import Groups
from scenarios.studies.statistics import mean_interval

_COLUMNS = ["start_s", "end_s", "test_accuracy", "train_loss", "val_loss"]
_MAX_POINTS, _TIMES, _MARKS = 300, 61, 6
_BANDS = " The line is the mean over seeds, and the band its 95% interval if there are several."

#: Lines up one column of several runs' rounds: gives x, and a row of values for each run.
_Alignment = Callable[[list[pd.DataFrame], str], tuple[np.ndarray, np.ndarray]]


def accuracy(groups: Groups) -> Chart:
    grid = _curves(groups, "test_accuracy", by_round)
    caption = f"The global model's accuracy after each round.{_BANDS}"
    return grid.chart("accuracy", caption, "Rounds completed", "Test accuracy (%)")


def accuracy_by_time(groups: Groups) -> Chart:
    grid = _curves(groups, "test_accuracy", by_time)
    caption = (
        "The same by the time since round 0 began. Each run is interpolated between its rounds, "
        "and a line ends with the shortest of its runs."
    )
    return grid.chart("accuracy_by_time", caption, "Simulated time (s)", "Test accuracy (%)")


def loss(groups: Groups) -> Chart:
    caption = (
        "The loss of the received clients' own models on their own data. Clients with few classes "
        "reach a low one easily, so it does not rank the global models."
    )
    grid = _curves(groups, "train_loss", by_round)
    return grid.chart("loss", caption, "Rounds completed", "Training loss (nat)")


def validation_loss(groups: Groups) -> Chart:
    grid = _curves(groups, "val_loss", by_round)
    caption = "The global model's loss on the validation images."
    return grid.chart("validation_loss", caption, "Rounds completed", "Validation loss (nat)")


def by_round(runs: list[pd.DataFrame], column: str) -> tuple[np.ndarray, np.ndarray]:
    """Only the rounds that all played: a run that stopped early would shift the mean by leaving."""
    rows = spread(min(map(len, runs)), _MAX_POINTS)
    return rows + 1, np.array([rounds[column].to_numpy(float)[rows] for rounds in runs])


def by_time(runs: list[pd.DataFrame], column: str) -> tuple[np.ndarray, np.ndarray]:
    """Only the times that lie between the first score and the last of every run."""
    ends_s = [rounds.end_s.to_numpy() - rounds.start_s[0] for rounds in runs]
    first_s, last_s = max(ends[0] for ends in ends_s), min(ends[-1] for ends in ends_s)
    times_s = np.unique(np.linspace(first_s, last_s, _TIMES if first_s <= last_s else 0))
    pairs = zip(ends_s, runs, strict=True)
    return times_s, np.array([np.interp(times_s, ends, rounds[column]) for ends, rounds in pairs])


def _curves(groups: Groups, column: str, align: _Alignment) -> Grid:
    grid, scale = Grid(groups), 100 if column == "test_accuracy" else 1
    bands = []
    for axes, rival, group in grid:
        runs = [groups.study.run(name).table("rounds", _COLUMNS) for name in groups.runs(group).run]
        x, values = align(runs, column)
        mean, low, high = np.reshape([mean_interval(at) for at in scale * values.T], (-1, 3)).T
        line, step = groups.line(rival), max(x.size // _MARKS, 1)
        stagger = grid.row(rival) * step // len(grid.rivals)
        bands.append((axes, x, low, high, line["color"]))
        axes.plot(x, mean, label=groups.label(rival), markevery=(stagger, step), **line)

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
    return grid
