"""Where the paper's closed forms, and our extension of them, part from the counted packets."""

from pathlib import Path

import pandas as pd

from experiments.tables import finished, over_seeds, save
from scenarios import Run
from scenarios.report import style

#: The fewest users that a seed needs within one dB for their median to count.
FEWEST = 10
PAPER, OURS = "the paper's form", "our extension"
LINKS = ("measured, no fading", "measured, K = 10")


def publish(studies: Path, target: Path) -> None:
    study = finished(studies / "closed_forms")
    users = pd.concat(_users(study.run(name)) for name in study.runs.run)
    steps = users.groupby(["line", "snr_db", "seed"])
    medians = steps.median()[steps.size() >= FEWEST].reset_index()
    table = over_seeds(medians, ["line", "snr_db"])
    save(table, target / "closed_forms.csv")

    figure, grid = style.panels(2)
    lines = {name: style.nth_line(index, 2) for index, name in enumerate(LINKS)}
    lines[OURS] = {"color": style.VERMILION}
    lines[PAPER] = {"color": style.BLACK, "linestyle": ":"}
    for axes, metric in zip(grid, ("volume", "burstiness"), strict=True):
        for name, line in lines.items():
            rows = table[(table.line == name) & (table.metric == metric) & (table.n == 3)]
            axes.plot(rows.snr_db, rows["mean"], label=name, **line)
        axes.set(xlabel="Mean SNR (dB)")
    grid[0].axhline(0, color=style.BLACK, linewidth=0.6)
    grid[0].set(ylabel="Volume / (T x intensity) (packets/s)", ylim=(-150, 450))
    grid[1].set(ylabel="Burstiness", yscale="log", ylim=(0.05, None))
    grid[1].yaxis.set_major_formatter("{x:g}")
    style.legend(figure)
    figure.savefig(target / "closed_forms.png")


def _users(run: Run) -> pd.DataFrame:
    """Three rows a user: what was measured, and what each closed form says."""
    users = run.users.merge(run.selection.query("round == 0"), on="user")
    users["paper_volume"] *= users.intensity  # Its user is saturated, so undo the scaling below.
    link = LINKS[run.scenario.channel.k_factor == 10]
    return pd.concat(
        pd.DataFrame(
            {
                "line": line,
                "snr_db": users.mean_snr_db.round(),
                "seed": run.scenario.seed,
                "volume": users[f"{kind}volume"] / run.scenario.traffic.window_s / users.intensity,
                "burstiness": users[f"{kind}burstiness"],
            }
        )
        for line, kind in ((link, ""), (OURS, "closed_form_"), (PAPER, "paper_"))
    )
