"""The paper's claims at its own settings, and whether bfloat16 changes the answer."""

import shutil
from pathlib import Path

import pandas as pd

from experiments.designs import CELLS, HOME
from experiments.tables import finished, gathered, interval, over_seeds, save, save_markdown
from experiments.verdicts import against, shown
from scenarios.results.comparing.summary import WAITS
from scenarios.results.statistics import mean_interval

CLAIMS = {
    "final_accuracy": "Lead in accuracy (points)",
    "rounds_to_target": "Rounds to 40%, over `proposed`'s",
    "final_train_loss": "Training loss, `proposed` less it",
    "final_val_loss": "Validation loss, `proposed` less it",
}


def runs(studies: Path) -> pd.DataFrame:
    return gathered(studies, {name: f"table_one_{name}" for name in CELLS})


def publish(studies: Path, target: Path) -> None:
    everywhere = runs(studies)
    home = everywhere[everywhere.setting == HOME]  # Only here is every round tested.
    leads = pd.concat(
        against(home if metric in WAITS else everywhere, "proposed", metric) for metric in CLAIMS
    )
    save(leads, target / "table_one_leads.csv")
    save(_means(studies, everywhere), target / "table_one.csv")

    rows = []
    for policy, own in home.groupby("policy", sort=False):
        its = leads[(leads.setting == HOME) & (leads.policy == policy)]
        cells = [shown(row) for row in its.itertuples()] or [""] * len(CLAIMS)
        rows.append([f"`{policy}`", f"{100 * own.final_accuracy.mean():.1f}", *cells])
    save_markdown(target / "table_one.md", ["Policy", "Accuracy (%)", *CLAIMS.values()], rows)
    figure = finished(studies / f"table_one_{HOME}").folder / "figures" / "accuracy.png"
    shutil.copyfile(figure, target / "table_one.png")


def precision(studies: Path, target: Path) -> None:
    both = gathered(studies, {"float32": "float32", "bfloat16": f"table_one_{HOME}"})
    by_seed = both[both.policy == "random"].pivot(
        index="seed", columns="setting", values="final_accuracy"
    )
    percent = 100 * by_seed[["float32", "bfloat16"]].dropna()
    change = percent.bfloat16 - percent.float32
    rows = [
        [str(seed), *(f"{value:.2f}" for value in own), f"{change[seed]:+.2f}"]
        for seed, own in percent.iterrows()
    ]
    means = [f"{value:.2f}" for value in percent.mean()]
    rows.append(["Mean", *means, interval(*mean_interval(change), 2, "+")])
    save_markdown(target / "precision.md", ["Seed", "float32", "bfloat16", "Difference"], rows)


def _means(studies: Path, everywhere: pd.DataFrame) -> pd.DataFrame:
    """The claims' metrics and what explains them, with uncorrected intervals."""
    metrics = [metric for metric in CLAIMS if metric not in WAITS]
    table = everywhere[
        ["setting", "policy", "seed", *metrics, "dropout_rate", "mean_js_divergence"]
    ]
    home = finished(studies / f"table_one_{HOME}")
    is_home = (everywhere.setting == HOME).to_numpy()
    table = table.assign(loss_reduction_with_skew=float("nan"))
    correlations = []
    for run in map(home.run, everywhere.run[is_home]):
        arrived = run.clients.query("outcome == 'delivered'").merge(run.users, on="user")
        correlations.append(arrived.loss_reduction.corr(arrived.js_divergence))
    table.loc[is_home, "loss_reduction_with_skew"] = correlations
    return over_seeds(table, ["setting", "policy"])
