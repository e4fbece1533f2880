"""Whether one policy wins, ties or loses against others, by corrected paired intervals."""

from typing import Any

import numpy as np
import pandas as pd

from experiments.tables import interval
from scenarios.results.comparing.objectives import SIGNS
from scenarios.results.comparing.summary import WAITS, Sample
from scenarios.results.statistics import mean_interval

WINS, TIES, LOSES = "wins", "ties", "loses"
#: A study does not rank by the clients' training loss, but the paper does.
_SIGNS = SIGNS | {"final_train_loss": -1}


def against(runs: pd.DataFrame, ours: str, metric: str) -> pd.DataFrame:
    """A row for each `setting` and rival `policy` of the runs. All rows are one family.

    The `lead` is ours less the rival's. For what it takes to reach the target it is the rival's
    over ours, as a geometric mean. A run that never gets there counts at its full length, which
    flatters it, so a side with such a run cannot be the winner.
    """
    groups = runs.set_index("seed").groupby(["setting", "policy"], sort=False)
    samples = {group: Sample.of(metric, own) for group, own in groups}
    pairs = [(setting, rival) for setting, rival in samples if rival != ours]
    rows = []
    for setting, rival in pairs:
        own, other = samples[setting, ours], samples[setting, rival]
        is_ratio = metric in WAITS
        leads = np.log(other.values / own.values) if is_ratio else own.values - other.values
        interval = np.array(mean_interval(leads, family=len(pairs)))
        gains = interval if is_ratio else _SIGNS[metric] * interval
        wins = (gains > 0).all() and not own.missed.any()
        loses = (gains < 0).all() and not other.missed.any()
        lead, low, high = np.exp(interval) if is_ratio else interval
        rows.append(
            {"setting": setting, "policy": rival, "metric": metric, "n": leads.count()}
            | {"lead": lead, "ci_low": low, "ci_high": high}
            | {"our_misses": own.missed.sum(), "its_misses": other.missed.sum()}
            | {"verdict": WINS if wins else LOSES if loses else TIES}
        )
    return pd.DataFrame(rows)


def shown(row: Any) -> str:
    """A row of `against` for a table: in bold unless it is a tie, and accuracy in points."""
    scale, digits = (100, 1) if row.metric.endswith("accuracy") else (1, 2)
    digits += row.metric.endswith("loss")
    ends = scale * row.lead, scale * row.ci_low, scale * row.ci_high
    text = interval(*ends, digits, sign="" if row.metric in WAITS else "+")
    text = text if row.verdict == TIES else f"**{text}**"
    return text + " †" * bool(row.our_misses or row.its_misses)
