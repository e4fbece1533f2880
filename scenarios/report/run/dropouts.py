"""Who did not deliver, and why: by round, in the rain, and out of sight of the HAPS."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.blocks import Blocks
from scenarios.report.run.maps.footprint import map_of
from scenarios.report.run.reading import spread, thinning_note, where_they_were
from scenarios.report.words import CAUSE_NAMES
from scenarios.results.run import StoredRun


def dropouts(run: StoredRun, tasks: pd.DataFrame) -> Chart | None:
    if tasks.delivered.all():
        return None
    figure, (axes,) = style.panels()
    blocks = Blocks(len(run.rounds))
    layers = [
        (100 * blocks.mean(tasks["round"], tasks.outcome == cause), keywords)
        for cause, keywords in _causes(tasks).items()
    ]
    blocks.stack(axes, layers)
    axes.set_ylabel("Dropouts (% of tasks)")
    style.legend(figure)
    caption = f"Dropouts by cause, in the round in which their task began.{blocks.note}"
    return Chart("dropouts", figure, caption)


def rain(run: StoredRun, tasks: pd.DataFrame) -> Chart | None:
    wet = tasks.rain_db > 0
    if not wet.any():
        return None
    figure, (by_round, compared) = style.panels(2)
    blocks = Blocks(len(run.rounds))
    blocks.stack(by_round, [(100 * blocks.mean(tasks["round"], wet), {"color": style.BLUE})])
    by_round.set_ylabel("Rained on (% of tasks)")
    _compare(compared, tasks, {"dry": ~wet, "rained on": wet})
    style.legend(figure)
    caption = (
        "A task is rained on if it rained on its user at its start or its end. These lost "
        f"{tasks.rain_db[wet].mean():.3g} dB on average, and {tasks.rain_db.max():.3g} dB at most."
    )
    return Chart("rain", figure, caption + blocks.note)


def line_of_sight(run: StoredRun, tasks: pd.DataFrame) -> Chart | None:
    if run.scenario.channel.model != "tr38811":
        return None
    users = run.table("users", ["x_m", "y_m", "line_of_sight"])
    figure, (footprint, compared) = style.panels(2, height=2.8)
    shown = users.iloc[spread(len(users))]
    clear = shown.line_of_sight == 1
    map_of(footprint, shown[clear], color=style.BLUE, label="line of sight")
    map_of(footprint, shown[~clear], color=style.GREY, marker="x", label="blocked")
    then = where_they_were(run, tasks.user, tasks.start_s)
    in_sight = (users.iloc[tasks.user] if then is None else then).line_of_sight.to_numpy(bool)
    _compare(compared, tasks, {"line of sight": in_sight, "blocked": ~in_sight})
    style.legend(figure)
    when = " at time 0" if run.scenario.moves else ""
    kinds = "of each kind of user" if then is None else "that began in and out of sight"
    caption = (
        f"{users.line_of_sight.mean():.1%} of the users have a line of sight to the HAPS{when}. "
        f"On the right, how the tasks {kinds} ended."
    )
    return Chart("line_of_sight", figure, caption + thinning_note(len(users), "users"))


def _causes(tasks: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """The causes that occur, each with the keywords to draw it by."""
    seen = set(tasks.outcome.unique())
    return {
        cause.value: {"label": CAUSE_NAMES[cause], "color": fill}
        for cause, fill in style.CAUSE_FILLS.items()
        if cause.value in seen
    }


def _compare(axes: Axes, tasks: pd.DataFrame, kinds: dict[str, Any]) -> None:
    """A bar of dropouts by cause for each kind of task, which a mask picks out."""
    outcomes = [tasks.outcome[mask] for mask in kinds.values()]
    places, bottom = range(len(kinds)), pd.Series([0.0] * len(kinds))
    for cause, keywords in _causes(tasks).items():
        shares = pd.Series([100 * (ended == cause).mean() for ended in outcomes]).fillna(0)
        axes.bar(places, shares, 0.5, bottom=bottom, **keywords)
        bottom = bottom + shares
    for place, ended in enumerate(outcomes):
        if len(ended):
            axes.text(place, bottom[place], f"{bottom[place]:.1f}%", ha="center", va="bottom")
    labels = [f"{kind}\n{len(ended):,} tasks" for kind, ended in zip(kinds, outcomes, strict=True)]
    axes.set_xticks(places, labels)
    axes.set(xlim=(-0.6, len(kinds) - 0.4), ylim=(0, 1.1 * bottom.max() or 100))
    axes.set_ylabel("Dropouts (% of tasks)")
    axes.grid(False, axis="x")
