"""A stored study, as DataFrames."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from netsim.errors import InputError
from scenarios.results.comparing import names, tabulation
from scenarios.results.comparing.ranking import objective_of, rank
from scenarios.results.run import EXACT_FLOATS, StoredRun
from scenarios.results.storage import read_manifest
from scenarios.results.tables import as_text


class StoredStudy:
    """The study in a folder. Each table is read when it is first used."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        if manifest is None or manifest["kind"] != "study":
            raise InputError(f"{folder} holds no study")
        self.manifest: dict[str, Any] = manifest

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    @property
    def finished(self) -> bool:
        """Whether every run has ended, though some may have failed."""
        return self.manifest["status"] in ("complete", "failed")

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row a run: its name, swept and tuned keys, seed, status and metrics."""
        return self._table(names.RUNS_TABLE)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each group and metric: the mean, and the difference from the baseline."""
        return self._table(names.SUMMARY_TABLE)

    @cached_property
    def tuning(self) -> pd.DataFrame:
        """A row a trial, like `runs`, with whether its settings were `chosen`."""
        if not tabulation.tuned_keys(self.manifest):
            raise InputError(f"the study in {self.folder} has no [tune]")
        return self._table(names.TUNING_TABLE)

    @property
    def notes(self) -> list[str]:
        """What to know before quoting a number, such as that the groups are not paired."""
        return self.so_far().manifest["notes"]

    @property
    def objective(self) -> str | None:
        """The metric that ranks the groups. None until a run is complete."""
        return objective_of(self.so_far().runs, self.manifest.get("objective"))

    def run(self, name: str) -> StoredRun:
        """One run, by its name in the `run` column of `runs` or `tuning`."""
        is_trial = name.endswith(tuple(f"seed={s}" for s in self.manifest.get("tuning_seeds", [])))
        return StoredRun(self.folder / (names.TUNING if is_trial else names.RUNS) / name)

    def so_far(self) -> Self:
        """An unfinished study, with the tables of its complete runs. Nothing is written.

        A study of hapsfl 0.1.0 gains the newer columns of its summary in the same way.
        """
        if "notes" in self.manifest:
            return self
        study = type(self)(self.folder)
        if not study.finished:
            study.runs = tabulation.tabulate(self.folder, study.manifest)
        study.summary, notes = tabulation.sum_up(self.folder, study.manifest, study.runs)
        study.manifest["notes"] = notes
        return study

    def ranking(self, metric: str | None = None) -> pd.DataFrame:
        """The groups from the best down, and whether each is significantly `beaten` by the best.

        The best is known only afterwards, so p is corrected over all pairs of rivals, and can be
        larger than the summary's.
        """
        study = self.so_far()
        if not (metric := metric or study.objective):
            raise InputError(f"no run of the study in {self.folder} is complete")
        return rank(study.runs, self.manifest["sweep"], metric)

    def _table(self, name: str) -> pd.DataFrame:
        """The swept keys get the very values of the manifest, whatever CSV made of them."""
        path = self.folder / name
        if not path.is_file():
            raise InputError(
                f"{path} is missing; run the study again to finish it, or see study.so_far()"
            )
        keys = self.manifest["sweep"] | tabulation.tuned_keys(self.manifest)
        words = [key for key, labels in keys.items() if isinstance(labels[0], str)]
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(words, str),
            keep_default_na=False,
            na_values=[""],
            **EXACT_FLOATS,
        )
        for key in words:
            table[key] = table[key].fillna("").map({as_text(w): w for w in ["", *keys[key]]})
        kinds = {key: type(labels[0]) for key, labels in keys.items() if table[key].notna().all()}
        return table.astype(kinds)
