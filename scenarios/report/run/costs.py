"""What the updates cost: latency, staleness and energy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.blocks import Blocks
from scenarios.report.run.reading import energy_spent, spread
from scenarios.results.run import StoredRun


def latency(run: StoredRun, tasks: pd.DataFrame) -> Chart | None:
    latency_s = tasks.latency_s[tasks.delivered]
    if latency_s.empty:
        return None
    figure, (axes,) = style.panels()
    cdf(axes, latency_s, len(latency_s), color=style.BLUE, label="of the delivered")
    cdf(axes, latency_s, len(tasks), color=style.ORANGE, linestyle="--", label="of all tasks")
    deadline_s = run.rounds.deadline_s
    if deadline_s.nunique() == 1 and deadline_s[0] < 3 * latency_s.max():
        axes.axvline(deadline_s[0], color=style.BLACK, linewidth=0.8, label="deadline")
    axes.set(xlabel="Latency (s)", ylabel="Delivered by then (%)", xlim=0, ylim=(0, 102))
    style.legend(figure)
    caption = (
        "The time from being asked to arriving. Dropouts never arrive, so the curve of all tasks "
        "ends at the share delivered."
    )
    return Chart("latency", figure, caption)


def staleness(run: StoredRun, tasks: pd.DataFrame) -> Chart | None:
    ages = tasks.staleness.dropna().to_numpy(int)
    if run.scenario.round.mode != "async" or not ages.size:
        return None
    figure, (axes,) = style.panels()
    shares = 100 * np.bincount(ages) / ages.size
    axes.stairs(shares, np.arange(shares.size + 1) - 0.5, fill=True, color=style.BLUE)
    axes.set(xlabel="Staleness (rounds)", ylabel="Delivered updates (%)")
    style.whole_ticks(axes.xaxis)
    caption = f"The server's steps between a task's start and its arrival: {ages.mean():.3g}"
    return Chart("staleness", figure, f"{caption} on average, and {ages.max()} at most.")


def energy(run: StoredRun) -> Chart | None:
    spent = energy_spent(run)
    if spent.empty:
        return None
    figure, (by_round, by_user) = style.panels(2, height=2.2)
    blocks = Blocks(len(run.rounds))
    compute_j = blocks.per_round(spent["round"], spent.compute_j)
    radio_j = blocks.per_round(spent["round"], spent.radio_j)
    layers = [
        (compute_j, {"label": "computing", "color": style.ORANGE}),
        (radio_j, {"label": "receiving and sending", "color": style.SKY}),
    ]
    blocks.stack(by_round, layers)
    by_round.set_ylabel("Energy a round (J)")

    users = run.scenario.users.count
    cdf(by_user, np.bincount(spent.user, spent.compute_j + spent.radio_j, users), users)
    if battery_j := run.scenario.devices.battery_j:
        by_user.axvline(battery_j, color=style.BLACK, linewidth=0.8, label="battery")
    by_user.set(xlabel="A user's energy in the whole run (J)", ylabel="Users at or below (%)")
    by_user.set_ylim(0, 102)
    style.legend(figure)
    caption = (
        "The energy spent on learning, with that of dropouts and probes, in the round in which "
        "each task began."
    )
    return Chart("energy", figure, caption + blocks.note)


def cdf(axes: Axes, values: Any, total: int, color: str = style.BLUE, **line: Any) -> None:
    """The percentage of `total` that is at or below each value."""
    ranks = spread(len(values))
    x, y = np.sort(values)[ranks], 100 * (ranks + 1) / total
    axes.step([x[0], *x], [0, *y], where="post", color=color, **line)
