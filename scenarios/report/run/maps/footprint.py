"""The users on the ground, and how often each took part."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.reading import spread, thinning_note
from scenarios.results.run import StoredRun


def footprint(run: StoredRun, tasks: pd.DataFrame) -> Chart:
    users = run.table("users", ["x_m", "y_m"])
    users["tasks"] = np.bincount(tasks.user, minlength=len(users))
    users["delivered"] = np.bincount(tasks.user[tasks.delivered], minlength=len(users))
    shown = users.iloc[spread(len(users))]
    idle, failed = shown[shown.tasks == 0], shown[(shown.tasks > 0) & (shown.delivered == 0)]
    reached = shown[shown.delivered > 0]

    figure, (axes,) = style.panels(height=2.7)
    map_of(axes, idle, facecolor="none", edgecolor=style.GREY, label="no task")
    map_of(axes, failed, marker="x", color=style.VERMILION, label="always dropped out")
    if len(reached):
        top = reached.delivered.max()
        dots = map_of(axes, reached, c=reached.delivered, cmap="viridis_r", vmin=0, vmax=top)
        style.whole_ticks(figure.colorbar(dots, label="Updates delivered").ax.yaxis)
    style.legend(figure)
    when = " at time 0" if run.scenario.mobility.moves else ""
    caption = f"Each user's place{when}, measured from the region's centre, and what it delivered."
    return Chart("footprint", figure, caption + thinning_note(len(users), "users"))


def map_of(axes: Axes, users: pd.DataFrame, label: str = "", **marks: Any) -> PathCollection:
    """Mark users where they stand. A kind of which there are none stays out of the legend."""
    axes.set(xlabel="x (km)", ylabel="y (km)")
    axes.set_aspect("equal", adjustable="datalim")
    label = label if len(users) else ""
    return axes.scatter(users.x_m / 1e3, users.y_m / 1e3, 11, linewidths=0.6, label=label, **marks)
