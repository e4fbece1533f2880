"""One round, client by client."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from netsim.records import Outcome
from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.reading import spread, tasks_begun_in, thinning_note
from scenarios.results.run import StoredRun

_MAX_ROWS = 100
#: A deadline this many times later than the last task's end would squeeze the bars out of sight.
_FAR = 3


def timeline(run: StoredRun) -> Chart | None:
    """The middle one of the rounds that selected anyone."""
    busy = run.rounds[run.rounds.selected > 0]
    if busy.empty:
        return None
    middle = busy.iloc[len(busy) // 2]
    index = int(middle["round"])
    tasks = tasks_begun_in(run, index).sort_values(["start_s", "end_s", "compute_s"])
    caption = f"The clients selected in round {index}, by when they began and ended."
    caption += thinning_note(len(tasks), "clients", _MAX_ROWS)
    tasks = tasks.assign(row=np.arange(len(tasks)) + 1).iloc[spread(len(tasks), _MAX_ROWS)]
    tasks[["start_s", "end_s"]] -= middle.start_s
    row_height = tasks.row.max() / len(tasks)

    figure, (axes,) = style.panels()
    _draw_phases(axes, tasks, row_height * (0.8 if len(tasks) <= 40 else 1))
    dropped = tasks[~tasks.outcome.isin([Outcome.DELIVERED.value, Outcome.RUN_ENDED.value])]
    if len(dropped):
        axes.plot(
            dropped.end_s, dropped.row, "x", color=style.VERMILION, zorder=3, label="dropped out"
        )
    if middle.deadline_s < _FAR * tasks.end_s.max():
        ends = tasks.row - row_height / 2, tasks.row + row_height / 2
        axes.vlines(tasks.start_s + middle.deadline_s, *ends, style.BLACK, lw=0.8, label="deadline")
    else:
        caption += f" The deadline, {middle.deadline_s:g} s, lies far to the right."
    if middle.probe_s > 0 and tasks.start_s.min() > 0:
        caption += " The time before they begin is the policy's probe."
    axes.autoscale()
    axes.set_ylim(1 - 0.7 * row_height, tasks.row.max() + 0.7 * row_height)
    axes.set(xlabel=f"Time since round {index} began (s)", ylabel="Client, in order", xlim=0)
    axes.grid(False, axis="y")
    style.whole_ticks(axes.yaxis)
    style.legend(figure)
    return Chart("timeline", figure, caption)


def _draw_phases(axes: Axes, tasks: pd.DataFrame, height: float) -> None:
    low, high, left = tasks.row - height / 2, tasks.row + height / 2, tasks.start_s
    for phase in ("download", "compute", "upload"):
        fill = style.CAUSE_FILLS[Outcome(f"deadline_{phase}")]
        right = left + tasks[f"{phase}_s"].fillna(0)
        corners = np.array([[left, low], [right, low], [right, high], [left, high]])
        bars = list(corners.transpose(2, 0, 1))
        axes.add_collection(PolyCollection(bars, color=fill, lw=0, label=phase, snap=False))
        left = right
