"""Theorems 1 and 2 and Corollary 1: what measured traffic says about label skew."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from experiments.designs import CORRELATION
from experiments.tables import finished, over_seeds, save
from scenarios import Run
from scenarios.report import style

KEYS = ["coupling", "link", "window_s"]
LINKS = ("line of sight", "Rayleigh", "urban")


def publish(studies: Path, target: Path) -> None:
    both = [finished(studies / name) for name in ("proxy", "proxy_urban")]
    runs = pd.DataFrame(measure(study.run(name)) for study in both for name in study.runs.run)
    pairs = runs.groupby(["coupling", "window_s", "seed"]).skew_with_score
    change = runs.skew_with_score - pairs.transform("first")  # Line of sight comes first.
    runs["score_less_line_of_sight"] = change.where(runs.link != LINKS[0])
    table = over_seeds(runs, KEYS)
    save(table, target / "proxy.csv")
    urban = finished(studies / "proxy_correlation")
    by_correlation = pd.DataFrame(measure(urban.run(name)) for name in urban.runs.run)
    by_correlation.insert(0, "correlation", urban.runs[CORRELATION])
    save(over_seeds(by_correlation, ["correlation", *KEYS]), target / "proxy_correlation.csv")
    _draw_theorems(table.query("link == 'line of sight' and window_s == 60"), target)
    _draw_corollary(table.query("coupling == 'latent'"), target)


def measure(run: Run) -> dict[str, float | str]:
    """An error is the share of an estimate's variance that its latent parameter leaves open."""
    scenario, channel = run.scenario, run.scenario.channel
    users = run.users.merge(run.selection.query("round == 0"), on="user")
    skew, chosen = users.js_divergence, users.selected == 1
    return {
        "coupling": scenario.data.coupling,
        "link": LINKS[2 if channel.model == "tr38811" else 1 if channel.k_factor == 0 else 0],
        "window_s": scenario.traffic.window_s,
        "seed": scenario.seed,
        "skew_with_volume": skew.corr(users.volume),
        "skew_with_burstiness": skew.corr(users.burstiness),
        "skew_with_score": skew.corr(users.traffic_score),
        "skew_of_top": skew[chosen].mean(),
        "skew_of_random": skew.mean(),  # The expectation over all subsets of one size.
        "skew_of_best": skew.nsmallest(chosen.sum()).mean(),
        "top_less_random": skew[chosen].mean() - skew.mean(),
        "volume_error": 1 - users.volume.corr(users.intensity) ** 2,
        "burstiness_error": 1 - users.burstiness.corr(users.variability) ** 2,
    }


def _draw_theorems(table: pd.DataFrame, target: Path) -> None:
    figure, grid = style.panels(2)
    panels = (
        ("skew_with_{}", ("volume", "burstiness", "score"), "Correlation with label skew"),
        ("skew_of_{}", ("random", "top", "best"), "Mean JS divergence (bits)"),
    )
    for axes, (pattern, names, label) in zip(grid, panels, strict=True):
        for shift, coupling, colour in ((-0.2, "latent", style.BLUE), (0.2, "none", style.PALE)):
            rows = table[table.coupling == coupling].set_index("metric")
            rows = rows.loc[[pattern.format(name) for name in names]]
            places = [index + shift for index in range(len(names))]
            error = rows.ci_high - rows["mean"]
            axes.bar(places, rows["mean"], 0.4, yerr=error, color=colour, label=coupling)
        axes.set(ylabel=label)
    grid[0].set_xticks(range(3), ["Volume", "Burstiness", "Traffic score"])
    grid[1].set_xticks(range(3), ["Random 80", "Top 80 by score", "Best possible 80"])
    grid[0].set_title("Theorem 1")
    grid[1].set_title("Theorem 2")
    style.legend(figure, "data.coupling")
    figure.savefig(target / "proxy_theorems.png")


def _draw_corollary(table: pd.DataFrame, target: Path) -> None:
    figure, grid = style.panels(3, columns=3)
    labels = {
        "volume_error": "Error of volume (1 - R²)",
        "burstiness_error": "Error of burstiness (1 - R²)",
        "skew_with_score": "Correlation of score and skew",
    }
    for axes, (metric, label) in zip(grid, labels.items(), strict=True):
        _by_window(axes, table[table.metric == metric])
        axes.set(ylabel=label)
    style.legend(figure)
    figure.savefig(target / "proxy_corollary.png")


def _by_window(axes: Axes, table: pd.DataFrame) -> None:
    for index, link in enumerate(LINKS):
        rows, line = table[table.link == link], style.nth_line(index, len(LINKS))
        axes.errorbar(rows.window_s, rows["mean"], rows.ci_high - rows["mean"], label=link, **line)
    windows_s = table.window_s.unique()
    axes.set(xscale="log", xlabel="Window T (s)")
    axes.set_xticks(windows_s, [f"{window_s:g}" for window_s in windows_s])
    axes.minorticks_off()
