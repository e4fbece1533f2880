"""Tuned baselines against the paper's policy, and against `planner`."""

from pathlib import Path

import pandas as pd

from experiments.designs import SOONER, TUNED
from experiments.tables import gathered, save, save_markdown
from experiments.verdicts import against, shown
from scenarios.report import style
from scenarios.results.comparing.summary import Sample

METRICS = (SOONER, "energy_to_target_j", "budget_accuracy")
SETTINGS = {
    "cnn": "haps_200, cnn",
    "head": "haps_200, head",
    "finetune": "finetune",
    **{name: name for name in ("urban", "scarce", "mobile")},
    "uncoupled": "no coupling",
}


def paper(studies: Path, target: Path) -> None:
    runs = gathered(studies, {"cnn": "tuned_cnn"})
    leads = pd.concat(against(runs, "proposed", metric) for metric in (SOONER, "budget_accuracy"))
    rows = [
        [f"`{policy}`", _settings(own), _seconds(own), f"{100 * own.budget_accuracy.mean():.1f}"]
        + ([shown(row) for row in leads[leads.policy == policy].itertuples()] or ["", ""])
        for policy, own in runs.groupby("policy", sort=False)
    ]
    header = ["Policy", "Tuned to", "Seconds to 40%", "Accuracy at 20 s (%)"]
    header += ["Time over `proposed`'s", "Lead of `proposed` (points)"]
    save_markdown(target / "tuned.md", header, rows)


def planner(studies: Path, target: Path) -> None:
    runs = pd.concat(
        gathered(studies, {name: f"{side}_{name}" for name in SETTINGS})
        for side in ("tuned", "partial", "planner")
    )
    leads = pd.concat(against(runs, "planner", metric) for metric in METRICS)
    save(leads, target / "planner.csv")
    chosen = runs.dropna(subset=TUNED[0]).drop_duplicates(["setting", "policy"])
    save(chosen[["setting", "policy", *TUNED]], target / "tuned_settings.csv")

    groups, rows = runs.groupby(["setting", "policy"]), []
    for setting, label in SETTINGS.items():
        own = leads[leads.setting == setting]
        best = own[own.metric == SOONER].sort_values("lead").policy.iloc[0]
        rival = groups.get_group((setting, best))
        cells = [shown(row) for row in own[own.policy == best].itertuples()]
        seconds = f"{_seconds(groups.get_group((setting, 'planner')))}, {_seconds(rival)}"
        rows.append([label, f"`{best}`: {_settings(rival)}", seconds, *cells])
    header = ["Setting", "Quickest baseline", "Seconds: `planner`, it", "Times sooner"]
    header += ["Its energy to the first crossing, over `planner`'s", "Lead in accuracy (points)"]
    save_markdown(target / "planner.md", header, rows)
    _draw(leads[leads.metric == SOONER], target)


def _settings(runs: pd.DataFrame) -> str:
    participation, over, deadline_s, epochs = runs[list(TUNED)].iloc[0]
    return f"{100 * participation:g}% × {over:g}, {deadline_s:g} s, {epochs:g} epochs"  # noqa: RUF001


def _seconds(runs: pd.DataFrame) -> str:
    sample = Sample.of(SOONER, runs)
    return f"{'≥ ' * bool(sample.missed.any())}{sample.values.mean():#.3g}"


def _draw(leads: pd.DataFrame, target: Path) -> None:
    figure, (axes,) = style.panels(height=2.6)
    figure.set_figwidth(style.PAGE)
    rivals = list(dict.fromkeys(leads[leads.setting == "head"].policy))
    for index, policy in enumerate(rivals):
        own = leads[leads.policy == policy]
        x = own.setting.map(list(SETTINGS).index) + 0.115 * (index - (len(rivals) - 1) / 2)
        errors = [own.lead - own.ci_low, own.ci_high - own.lead]
        look = style.policy_line(policy) | {"linestyle": ""}
        axes.errorbar(x, own.lead, errors, label=policy, **look)
        missed = own.its_misses > 0
        axes.plot(x[missed], own.lead[missed], markerfacecolor="white", zorder=3, **look)
    for index in range(1, len(SETTINGS), 2):
        axes.axvspan(index - 0.5, index + 0.5, color="#F3F3F3", zorder=0)
    axes.axhline(1, color=style.BLACK, linewidth=0.6)
    axes.axhline(1.3, color=style.BLACK, linewidth=0.6, linestyle=":", label="our aim")
    axes.set(
        xlim=(-0.5, len(SETTINGS) - 0.5), yscale="log", ylabel="Baseline's time over planner's"
    )
    axes.set_xticks(range(len(SETTINGS)), SETTINGS.values())
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_yticks([0.7, 1, 1.3, 2, 3])
    axes.minorticks_off()
    axes.xaxis.grid(False)
    style.legend(figure)
    figure.savefig(target / "planner.png")
