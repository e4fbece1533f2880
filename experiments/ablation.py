"""Which part of the paper's score helps or hurts."""

from pathlib import Path

import pandas as pd

from experiments.designs import HOME
from experiments.tables import gathered, save, save_markdown
from experiments.verdicts import against, shown

HEADER = ["Rival", "`cnn`: lead of `proposed`", "Head: accuracy (%)", "Lead of `proposed`"]
HEADER += ["Skew received (bits)", "Dropouts (%)"]


def publish(studies: Path, target: Path) -> None:
    proposed = gathered(studies, {"cnn": f"table_one_{HOME}"}).query("policy == 'proposed'")
    runs = pd.concat([proposed, gathered(studies, {m: f"ablation_{m}" for m in ("cnn", "head")})])
    leads = against(runs, "proposed", "final_accuracy")
    save(leads, target / "ablation.csv")
    cells = {(row.setting, row.policy): shown(row) for row in leads.itertuples()}
    rows = [
        [
            f"`{policy}`",
            cells.get(("cnn", policy), ""),
            f"{100 * own.final_accuracy.mean():.1f}",
            cells.get(("head", policy), ""),
            f"{own.mean_js_divergence.mean():.2f}",
            f"{100 * own.dropout_rate.mean():.0f}",
        ]
        for policy, own in runs[runs.setting == "head"].groupby("policy", sort=False)
    ]
    save_markdown(target / "ablation.md", HEADER, rows)
