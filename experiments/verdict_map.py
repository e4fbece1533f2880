"""The map of where the paper's policy wins, ties and loses."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from experiments import table_one
from experiments.designs import CELLS, CORRELATION, COUPLING, HOME, PAPERS_POLICIES, SOONER
from experiments.tables import gathered, save
from experiments.verdicts import LOSES, TIES, WINS, against
from scenarios.report import style

FILLS = {WINS: style.SKY, TIES: "#EEEEEE", LOSES: style.ORANGE}
LABELS = {WINS: "proposed wins", TIES: "tie: undecided", LOSES: "proposed loses"}
ROWS = {name: f"{keys[COUPLING]}, {keys[CORRELATION]:g}" for name, keys in CELLS.items()}


def publish(studies: Path, target: Path) -> None:
    tuned = gathered(studies, {name: f"head_tuned_{name}" for name in CELLS})
    names = {name: "ablation_head" if name == HOME else f"converged_{name}" for name in CELLS}
    converged = gathered(studies, names).query("policy in @PAPERS_POLICIES")
    panels = {
        "cnn, Table I\nLead in accuracy (points)": (table_one.runs(studies), "final_accuracy"),
        "Head, converged\nLead in accuracy (points)": (converged, "final_accuracy"),
        "Head, tuned\nTimes sooner to 72%": (tuned, SOONER),
    }
    leads = {title: against(runs, "proposed", metric) for title, (runs, metric) in panels.items()}
    labelled = (table.assign(panel=title.partition("\n")[0]) for title, table in leads.items())
    save(pd.concat(labelled), target / "map.csv")

    widths = [table.policy.nunique() for table in leads.values()]
    figure, grid = style.panels(3, columns=3, height=2.9, sharey=True, width_ratios=widths)
    for axes, (title, table) in zip(grid, leads.items(), strict=True):
        _draw(axes, table)
        axes.set_title(title)
    grid[0].set_ylabel("Coupling, and correlation with resources")
    for verdict, fill in FILLS.items():
        grid[0].add_patch(Rectangle((0, 0), 0, 0, color=fill, label=LABELS[verdict]))
    style.legend(figure)
    figure.savefig(target / "map.png")


def _draw(axes: Axes, leads: pd.DataFrame) -> None:
    rivals = [policy for policy in PAPERS_POLICIES if policy in set(leads.policy)]
    for row in leads.itertuples():
        x, y = rivals.index(row.policy), list(ROWS).index(row.setting)
        axes.add_patch(Rectangle((x - 0.47, y - 0.45), 0.94, 0.9, color=FILLS[row.verdict]))
        text = f"{row.lead:.2f}" if row.metric == SOONER else f"{100 * row.lead:+.1f}"
        text += "†" * bool(row.our_misses or row.its_misses)
        axes.text(x, y, text, ha="center", va="center", fontsize=8)
    axes.set(xlim=(-0.5, len(rivals) - 0.5), ylim=(len(ROWS) - 0.5, -0.5))
    axes.set_xticks(range(len(rivals)), rivals, rotation=30)
    axes.set_yticks(range(len(ROWS)), ROWS.values())
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
