"""Which part of the paper's score helps or hurts, at convergence."""

from pathlib import Path

from experiments.tables import gathered, save, save_markdown
from experiments.verdicts import against, shown

HEADER = ["Policy", "Accuracy (%)", "Lead of `proposed` (points)", "Skew received (bits)"]
HEADER += ["Dropouts (%)"]


def publish(studies: Path, target: Path) -> None:
    runs = gathered(studies, {"head": "ablation_head"})
    leads = against(runs, "proposed", "final_accuracy")
    save(leads, target / "ablation.csv")
    cells = {row.policy: shown(row) for row in leads.itertuples()}
    rows = [
        [
            f"`{policy}`",
            f"{100 * own.final_accuracy.mean():.1f}",
            cells.get(policy, ""),
            f"{own.mean_js_divergence.mean():.2f}",
            f"{100 * own.dropout_rate.mean():.0f}",
        ]
        for policy, own in runs.groupby("policy", sort=False)
    ]
    save_markdown(target / "ablation.md", HEADER, rows)
