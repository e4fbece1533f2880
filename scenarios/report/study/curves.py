"""Learning curves: the mean over seeds, with its 95% interval or with the seeds themselves."""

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
    "train_loss": "Training loss ({})",
    "val_loss": "Validation loss ({})",
}
#: The metric that tells whether runs have a column.
FINALS = {
    "test_accuracy": "final_accuracy",
    "train_loss": "final_train_loss",
    "val_loss": "final_val_loss",
}
_MAX_POINTS, _MARKS = 600, 6
#: Bands that take more than this share of the axes' height give way to a line a seed.
_WIDEST_BAND = 0.3

#: Lines up one column of several runs' rounds: gives x, and a row of values for each run.
_Alignment = Callable[[list[pd.DataFrame], str], tuple[np.ndarray, np.ndarray]]


def accuracy(groups: Groups) -> Chart | None:
    caption = "The global model's accuracy at each test pass, as the mean over seeds."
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
    caption = "The global model's loss on the validation samples."
    return _chart(groups, "validation_loss", caption, "val_loss", by_round)


def validation_loss_by_time(groups: Groups) -> Chart | None:
    caption = "The same by the time since round 0 began, interpolated between each run's rounds."
    return _chart(groups, "validation_loss_by_time", caption, "val_loss", by_time)


def accuracy_by_class(groups: Groups) -> Chart | None:
    if not groups.has("worst_class_accuracy"):
        return None
    grid = Grid(groups)
    for axes, rival, group in grid:
        runs = groups.runs(group).dropna(subset="worst_class_accuracy").run
        tables = [groups.study.run(name).classes for name in runs]
        if last := [table[table["round"] == table["round"].max()] for table in tables]:
            means = 100 * pd.concat(last).groupby("class").accuracy.mean()
            (marks,) = axes.plot(means, label=groups.lettering(rival), **groups.line(rival))
            marks.set_linestyle("")
        style.whole_ticks(axes.xaxis)
    caption = "The final model's accuracy on each class, as the mean over seeds."
    return grid.chart("accuracy_by_class", caption, "Class", "Test accuracy (%)")


def by_round(runs: list[pd.DataFrame], column: str) -> tuple[np.ndarray, np.ndarray]:
    """Only the rounds that all played: a run that stopped early would shift the mean by leaving."""
    played = min(map(len, runs))
    rows = np.flatnonzero(np.all([_scored(rounds, column)[:played] for rounds in runs], axis=0))
    rows = rows[spread(rows.size, _MAX_POINTS)]
    return rows + 1, np.array([rounds[column].to_numpy(float)[rows] for rounds in runs])


def by_time(runs: list[pd.DataFrame], column: str) -> tuple[np.ndarray, np.ndarray]:
    """The ends of all the runs' rounds, as far as each run has a score before and after them."""
    runs = [r.assign(end_s=r.end_s - r.start_s[0])[_scored(r, column)] for r in runs]
    ends_s = [rounds.end_s.to_numpy() for rounds in runs]
    first_s, last_s = max(ends[0] for ends in ends_s), min(ends[-1] for ends in ends_s)
    times_s = np.unique(np.concatenate(ends_s))
    times_s = times_s[(first_s <= times_s) & (times_s <= last_s)]
    times_s = times_s[spread(times_s.size, _MAX_POINTS)]
    pairs = zip(ends_s, runs, strict=True)
    return times_s, np.array([np.interp(times_s, ends, rounds[column]) for ends, rounds in pairs])


def _scored(rounds: pd.DataFrame, column: str) -> np.ndarray:
    """A line passes over the rounds without a test pass. Any other gap is drawn as one."""
    known = rounds[column].notna().to_numpy()
    return known if column == "test_accuracy" and known.any() else np.ones_like(known)


def _chart(groups: Groups, name: str, caption: str, column: str, align: _Alignment) -> Chart | None:
    if not groups.has(FINALS[column]):
        return None
    grid, scale = Grid(groups), 100 if column == "test_accuracy" else 1
    spreads = []
    for axes, rival, group in grid:
        runs = map(groups.study.run, groups.runs(group).run)
        columns = ["start_s", "end_s", column]
        x, values = align([run.table("rounds", columns) for run in runs], column)
        mean, low, high = np.reshape([mean_interval(at) for at in scale * values.T], (-1, 3)).T
        line, step = groups.line(rival), max(x.size // _MARKS, 1)
        stagger = grid.row(rival) * step // len(grid.rivals)
        spreads.append((axes, x, scale * values, low, high, line["color"]))
        axes.plot(x, mean, label=groups.lettering(rival), markevery=(stagger, step), **line)
    if not any(np.isfinite(axes.dataLim.y1) for axes in grid.panels):
        return None

    # The means alone set the scale: the bands of two or three seeds would flatten them.
    for axes in grid.panels:
        axes.margins(y=0.08)
        axes.set_xlim(0, 1.02 * max(axes.dataLim.x1, 0) or 1)
        if align is by_round:
            style.whole_ticks(axes.xaxis)
    bottom, top = grid.panels[0].get_ylim()
    widths = [pd.Series(high - low).median() for _, _, _, low, high, _ in spreads]
    if pd.Series(widths).max() > _WIDEST_BAND * (top - bottom):
        caption += " The thin lines are the seeds, whose 95% intervals are too wide to draw."
        grid.panels[0].plot([], color=style.GREY, linewidth=0.4, label="each seed")
        for axes, x, values, _, _, colour in spreads:
            axes.plot(x, values.T, color=colour, alpha=0.35, linewidth=0.4, zorder=1.5)
    elif pd.Series(widths).count():
        caption += " The bands are 95% intervals."
        grid.panels[0].set_ylim(bottom, top)
        opacity = min(0.3 / len(grid.rivals), 0.15)
        for axes, x, _, low, high, colour in spreads:
            axes.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0)
    x_label = "Rounds completed" if align is by_round else "Simulated time (s)"
    return grid.chart(name, caption, x_label, _LABELS[column].format(style.printable(groups.loss)))
