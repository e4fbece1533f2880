"""The main metrics against one swept key, a panel for each metric."""

from collections.abc import Iterator

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.study.grid import list_down
from scenarios.report.study.groups import DESIGNS, Groups, Where
from scenarios.report.study.marks import HOLLOW, mean_mark, possible
from scenarios.report.words import METRICS, key_label
from scenarios.results.storage import safe_name

_SHOWN = (
    *("final_rmse", "final_val_loss", "time_to_target_s"),
    *("dropout_rate", "latency_p50_s", "latency_p99_s"),
    *("mean_round_s", "bits_sent", "energy_j"),
    *("mean_js_divergence", "users_reached", "jain_fairness"),
)
_COLUMNS, _MAX_FIGURES, _MAX_TICKS = 3, 4, 6
#: Positive values that span this ratio get a logarithmic axis.
_WIDE = 30


def against(groups: Groups, key: str) -> Iterator[Chart]:
    """A second swept key makes the lines, and any further keys make more figures."""
    others = [other for other in groups.keys if other != key]
    rests = groups.combinations(others[1:])
    for index, rest in enumerate(rests[:_MAX_FIGURES], 1):
        name = safe_name(f"by_{key}").replace(".", "_") + (f"_{index}" if rest else "")
        caption = f"Means over seeds, with their 95% intervals, against {key}."
        if groups.has("time_to_target_s") and groups.is_censored("time_to_target_s"):
            caption += " A hollow mark counts a run that missed the target at its full length."
        if len(rests) > _MAX_FIGURES:
            caption += f" The other keys have {len(rests)} settings; {_MAX_FIGURES} are drawn."
        yield Chart(name, _figure(groups, key, others[:1], rest), caption)


def along(groups: Groups, metric: str, key: str) -> Figure:
    """One metric against a key of numbers. Further keys make the lines, and then the panels."""
    others = [other for other in groups.keys if other != key]
    rests = groups.combinations(others[1:])
    figure, panels = style.panels(len(rests), sharey=True)
    for axes, rest in zip(panels, rests, strict=True):
        _along_x(axes, groups, metric, key, groups.combinations(others[:1]), rest)
        axes.set_title("\n".join(map(style.printable, groups.describe(rest))))
        axes.set(xlabel=style.printable(key_label(key)), ylabel=_label(groups, metric))
    for axes in panels:
        axes.set_ylim(possible(metric, axes.get_ylim()))
    style.legend(figure, "".join(key_label(key) for key in others[:1] if key not in DESIGNS))
    return figure


def is_numeric(groups: Groups, key: str) -> bool:
    return not isinstance(groups.sweep[key][0], str | bool)


def _figure(groups: Groups, key: str, line_keys: list[str], rest: Where) -> Figure:
    metrics = [metric for metric in (groups.accuracy, *_SHOWN) if groups.has(metric)]
    rivals, values = groups.combinations(line_keys), groups.sweep[key]
    is_number = is_numeric(groups, key)
    height = 1.6 if is_number else 0.6 + len(values) * max(0.15, 0.08 * len(rivals) + 0.06)
    figure, panels = style.panels(
        len(metrics), columns=_COLUMNS, height=height, sharex=is_number, sharey=not is_number
    )
    for axes, metric in zip(panels, metrics, strict=True):
        (_along_x if is_number else _down_y)(axes, groups, metric, key, rivals, rest)
        if is_number:
            axes.set(title=_label(groups, metric), ylim=possible(metric, axes.get_ylim()))
    for axes in panels[-_COLUMNS:] if is_number else []:
        axes.set_xlabel(style.printable(key_label(key)))
    if not is_number and key not in DESIGNS:
        figure.supylabel(style.printable(key_label(key)), size="medium")
    title = [key_label(other) for other in line_keys if other not in DESIGNS]
    title += [f"at {', '.join(groups.describe(rest))}"] if rest else []
    style.legend(figure, " ".join(title))
    return figure


def _along_x(
    axes: Axes, groups: Groups, metric: str, key: str, rivals: list[Where], rest: Where
) -> None:
    values = sorted(groups.sweep[key])
    for rival in rivals:
        line = groups.line(rival)
        rows = [groups.summary({key: value} | rival | rest, metric) for value in values]
        means = [METRICS[metric].scale * row["mean"] for row in rows]
        axes.plot(values, means, label=groups.lettering(rival), markevery=[], **line)
        for value, row in zip(values, rows, strict=True):
            mean_mark(axes, row, value, line, upright=True)
    _tick_values(axes, values)


def _down_y(
    axes: Axes, groups: Groups, metric: str, key: str, rivals: list[Where], rest: Where
) -> None:
    places = groups.combinations([key])
    offsets = 0.75 * (np.arange(len(rivals)) - (len(rivals) - 1) / 2) / len(rivals)
    for rival, offset in zip(rivals, offsets, strict=True):
        for row, place in enumerate(places):
            line = groups.line(rival or (place if key in DESIGNS else {}))
            summary = groups.summary(place | rival | rest, metric)
            mean_mark(axes, summary, row + offset, line, upright=False)
        if rival or key not in DESIGNS:
            axes.plot([], [], label=groups.lettering(rival), **groups.line(rival))[0].set_linestyle(
                "-"
            )
    list_down(axes, [groups.lettering(place) for place in places])
    axes.set(xlabel=_label(groups, metric), xlim=possible(metric, axes.get_xlim()))


def _label(groups: Groups, metric: str) -> str:
    return groups.heading(metric) + f"\n{HOLLOW}" * groups.is_censored(metric)


def _tick_values(axes: Axes, values: list[float]) -> None:
    """Tick the swept values themselves, if they are few and not crowded."""
    is_wide = 0 < _WIDE * values[0] <= values[-1]
    if is_wide:
        axes.set_xscale("log")
        axes.minorticks_off()
    gaps = np.diff(np.log(values) if is_wide else values)
    if len(values) <= _MAX_TICKS and (gaps >= gaps.sum() / 8).all():
        axes.set_xticks(values)
    is_large = values[0] >= 1 and values[-1] >= 1e4
    axes.xaxis.set_major_formatter(ticker.EngFormatter() if is_large else "{x:g}")
