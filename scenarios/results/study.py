"""A stored study, as DataFrames."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.errors import InputError
from scenarios.results.run import EXACT_FLOATS, Run
from scenarios.results.storage import read_manifest
from scenarios.results.tables import as_text


class Study:
    """The study in a folder. Each table is read when it is first used."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        if manifest is None or manifest["kind"] != "study":
            raise InputError(f"{folder} holds no study")
        self.manifest: dict[str, Any] = manifest

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row a run: its name, swept keys, seed, status and metrics."""
        return self._table("runs.csv")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each group and metric: the mean, and the difference from the baseline."""
        return self._table("summary.csv")

    def run(self, name: str) -> Run:
        """One run, by its name in the `run` column of `runs`."""
        return Run(self.folder / "runs" / name)

    def _table(self, name: str) -> pd.DataFrame:
        """The swept keys get the very values of the manifest, whatever CSV made of them."""
        path = self.folder / name
        if not path.is_file():
            raise InputError(f"{path} is missing; run the study again to finish it")
        sweep = self.manifest["sweep"]
        words = [key for key, labels in sweep.items() if isinstance(labels[0], str)]
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(words, str),
            keep_default_na=False,
            na_values=[""],
            **EXACT_FLOATS,
        )
        for key in words:
            table[key] = table[key].fillna("").map({as_text(word): word for word in sweep[key]})
        return table.astype({key: type(labels[0]) for key, labels in sweep.items()})
