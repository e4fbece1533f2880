"""From designs to their runs, and from those to small tables."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

import pandas as pd

from experiments.designs import DESIGNS, POLICY
from scenarios import Study, run_study
from scenarios.results.statistics import mean_interval


@cache
def finished(folder: Path) -> Study:
    """The study whose design has the folder's name, once the runs that it lacks are made."""
    study = run_study(DESIGNS[folder.name] | {"name": folder.name}, folder)
    if study.manifest["status"] != "complete" or study.manifest["dataset_is_stand_in"]:
        raise SystemExit(f"{folder} is not a complete study on real data")
    return study


def gathered(studies: Path, names: Mapping[str, str]) -> pd.DataFrame:
    """The runs of the studies of these names, each with its `setting` and its `policy`."""
    tables = (finished(studies / name).runs.assign(setting=key) for key, name in names.items())
    return pd.concat(runs.assign(policy=runs.get("variant", runs.get(POLICY))) for runs in tables)


def over_seeds(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """From a row a run to a row for each group and metric, with the mean and its 95% interval."""
    values = table.drop(columns="seed").melt(keys, var_name="metric").dropna()
    rows = [
        (*group, len(runs), *mean_interval(runs.value))
        for group, runs in values.groupby([*keys, "metric"], sort=False)
    ]
    return pd.DataFrame(rows, columns=[*keys, "metric", "n", "mean", "ci_low", "ci_high"])


def save(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False, float_format="%.5g")


def interval(mean: float, low: float, high: float, digits: int, sign: str = "") -> str:
    return f"{mean:{sign}.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


def save_markdown(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    path.write_text(line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows)), "utf-8")
