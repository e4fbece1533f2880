"""The background traffic that the HAPS measured in the warm-up, before round 0."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.reading import spread, thinning_note, warm_up_trace
from scenarios.report.words import number
from scenarios.results.run import StoredRun
from scenarios.results.tables import as_text

_DOTS: dict[str, Any] = {"s": 7, "color": style.BLUE, "alpha": 0.6, "linewidths": 0}


def traces(run: StoredRun, measured: pd.DataFrame) -> Chart | None:
    heard = measured.dropna(subset="burstiness")
    if heard.empty or not run.scenario.export.traffic:
        return None
    busy = heard.burstiness[heard.volume >= heard.volume.quantile(0.5, interpolation="lower")]
    kinds = {busy.idxmax(): "Most bursty", busy.idxmin(): "Steadiest"}
    figure, panels = style.panels(len(kinds), height=2.0, sharey=True)
    bin_s, names = run.scenario.traffic.bin_s, _user_names(run, list(kinds))
    for axes, user in zip(panels, reversed(kinds), strict=True):
        rate = warm_up_trace(run, user) / bin_s
        axes.stairs(rate, np.arange(rate.size + 1) * bin_s, fill=True, color=style.BLUE)
        axes.set(xlabel="Time in the warm-up (s)", xlim=(0, rate.size * bin_s))
        axes.set_title(f"{kinds[user]}: {names[user]}, burstiness {busy[user]:.2f}")
    panels[0].set_ylabel("Received (packets/s)")
    caption = f"The two extremes among the busier half of the users, in bins of {bin_s:g} s."
    if rate.size < run.scenario.traffic.window_bins:
        caption += f" Only the first {rate.size:,} bins of the warm-up are drawn."
    return Chart("traces", figure, caption)


def _user_names(run: StoredRun, users: list[int]) -> dict[int, str]:
    if not run.scenario.traffic.trace:
        return {user: f"user {user}" for user in users}
    sources = run.table("users", ["source"]).source.fillna("")
    return {user: style.printable(f"user {user} ({_clipped(sources[user])})") for user in users}


def _clipped(source: str) -> str:
    """A source's name as it was before `as_text`, cut to fit a title."""
    source = source[1:] if as_text(source[1:]) == source != "" else source
    return source if len(source) <= 18 else f"{source[:17]}\N{HORIZONTAL ELLIPSIS}"


def closed_form(run: StoredRun, measured: pd.DataFrame) -> Chart | None:
    expected = run.users.filter(regex="^closed_form_|^paper_burstiness$")
    holds = expected.closed_form_volume > 0
    if not holds.any():
        return None
    shown = expected.join(measured)[holds].iloc[spread(holds.sum())]
    figure, (volume, burstiness) = style.panels(2)
    _against(volume, shown.closed_form_volume, shown.volume, "volume (packets)")
    _against(burstiness, shown.closed_form_burstiness, shown.burstiness, "burstiness")
    caption = (
        f"A dot a user, measured over one window of {run.scenario.traffic.window_s:g} s. These "
        "closed forms are our extension of the paper's, to a load that varies and to counting in "
        "bins. They take the mean channel, an endless window, no rain and no time offline."
    )
    if "paper_burstiness" in expected:
        paper, whose = expected.paper_burstiness[holds].median(), "for the median user"
    else:
        paper, whose = math.expm1(run.scenario.traffic.size_sigma**2), "on a clean link"
    burstiness.axhline(paper, color=style.VERMILION, linestyle="--", label="the paper's formula")
    caption += (
        " The paper's own formula, of a user who fills its link, gives a burstiness of "
        f"{paper:.3g} {whose}."
    )
    style.legend(figure)
    if not holds.all():
        caption += f" They give no positive volume for {(~holds).sum():,} users, who are left out."
    return Chart("closed_form", figure, caption + thinning_note(holds.sum(), "users"))


def _against(axes: Axes, expected: pd.Series, measured: pd.Series, quantity: str) -> None:
    axes.scatter(expected, measured, **_DOTS)
    axes.axline((0, 0), slope=1, color=style.BLACK, linewidth=0.8, label="equal")
    axes.set(
        xlabel=f"Our closed form of the {quantity}", ylabel=f"Measured {quantity}", xlim=0, ylim=0
    )


def label_skew(run: StoredRun, measured: pd.DataFrame) -> Chart | None:
    users = run.table("users", ["js_divergence"]).join(measured)
    if users.js_divergence.isna().all():
        return None
    users = users.round(9)  # Rounding errors would give ranks to users who are all alike.
    shown = users.iloc[spread(len(users))]
    figure, (axes,) = style.panels()
    axes.scatter(shown.traffic_score, shown.js_divergence, **_DOTS)
    axes.set(xlabel="Traffic score", ylabel="Label skew (JS divergence, bit)")
    caption = "A dot a user."
    if min(users.traffic_score.nunique(), users.js_divergence.nunique()) > 1:
        correlation = users.traffic_score.rank().corr(users.js_divergence.rank())
        caption += f" The rank correlation is {number(round(correlation, 2))}."
    coupling = run.scenario.data.coupling
    caption += f' The tie between the two is an assumption: data.coupling = "{coupling}".'
    return Chart("label_skew", figure, caption + thinning_note(len(users), "users"))
