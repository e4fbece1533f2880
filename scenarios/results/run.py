"""A stored run, as DataFrames."""

import io
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from packaging.version import Version

from netsim.errors import InputError
from scenarios.config.compatibility import stored_scenario
from scenarios.config.schema import Scenario
from scenarios.results import checkpoint, parquet
from scenarios.results.storage import SCENARIO, read_manifest
from scenarios.results.tables import file_name, parquet_name

#: What makes `read_csv` keep the last digit. From pandas 3.1 it always does.
EXACT_FLOATS = {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}

_MOVING = "it is written only if users or platforms move"
_CLASSIFYING = "it is written only if a classifier is trained, and not by version 0.1.0"
_WHY_ABSENT = {
    **dict.fromkeys(("positions", "platforms", "handovers"), _MOVING),
    **dict.fromkeys(("classes", "partition"), _CLASSIFYING),
    "band": "it is written only if link.shared_bandwidth_hz is set and somebody sends",
}
#: The size of a probe's answer in version 0.1.0.
_PROBE_BITS = 256


def _table(name: str) -> "cached_property[pd.DataFrame]":
    def read(run: "StoredRun") -> pd.DataFrame:
        return run.table(name)

    read.__doc__ = f"The table {file_name(name)}."
    return cached_property(read)


class StoredRun:
    """The run in a folder. Each table is read when it is first used.

    Of an unfinished run, the tables end with the last round that had been saved when it was opened.
    """

    users = _table("users")
    rounds = _table("rounds")
    clients = _table("clients")
    probes = _table("probes")
    selection = _table("selection")
    traffic = _table("traffic")
    packets = _table("packets")
    positions = _table("positions")
    platforms = _table("platforms")
    handovers = _table("handovers")
    band = _table("band")
    classes = _table("classes")
    partition = _table("partition")

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        if manifest is None or manifest["kind"] != "run":
            raise InputError(f"{folder} holds no run")
        self.manifest: dict[str, Any] = manifest
        saved = None if self.finished else checkpoint.latest(self.folder)
        self._lengths = checkpoint.load(saved, "lengths")["lengths"] if saved else {}

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def finished(self) -> bool:
        return self.manifest["status"] == "complete"

    @property
    def driver(self) -> str:
        """What chose the users: "policy", "hand" for steps from Python, or an outside engine."""
        return self.manifest.get("driver", "policy")

    @cached_property
    def scenario(self) -> Scenario:
        return stored_scenario(self.folder / SCENARIO, self.manifest)

    @cached_property
    def simulated(self) -> Scenario:
        """The scenario with the compute time that its model gave it: the very world of the run."""
        cycles = self.manifest.get("cycles_per_sample", self.scenario.devices.cycles_per_sample)
        return self.scenario.with_settled({"devices.cycles_per_sample": cycles})

    @cached_property
    def tested_rounds(self) -> pd.DataFrame:
        """The rows of `rounds` but for those whose test pass `training.evaluate_every` spared."""
        rounds, training = self.rounds, self.scenario.training
        if self.driver not in ("policy", "hand"):
            return rounds
        is_last = (rounds.index == len(rounds) - 1) & self.finished
        return rounds[rounds["round"].map(training.tests_after).to_numpy(bool) | is_last]

    @cached_property
    def tasks(self) -> pd.DataFrame:
        """What each client was asked. For rounds of version 0.1.0 it follows from the scenario."""
        noted = [self.table("tasks")] if self.has("tasks") else []
        until = self.manifest.get("tasks_from_round", 0) if noted else np.inf
        return (
            pd.concat([self._implied_tasks(until), *noted], ignore_index=True)
            if until
            else noted[0]
        )

    @cached_property
    def user_accuracy(self) -> pd.Series:
        """By user: the last model's test accuracy in each class, weighted by the user's classes."""
        last = self.classes[self.classes["round"] == self.classes["round"].max()]
        held = self.partition.merge(last.dropna()[["class", "accuracy"]], on="class")
        right = (held.samples * held.accuracy).groupby(held.user).sum()
        accuracy = right / held.samples.groupby(held.user).sum()
        return accuracy.reindex(self.users.user).rename("accuracy")

    def has(self, name: str) -> bool:
        """Whether the run has this table."""
        path = self.folder / file_name(name)
        is_ours = path.name in (self.manifest["files"] if self.finished else self._lengths)
        return bool(self._copy(name)) or (is_ours and path.is_file() and path.stat().st_size > 0)

    def table(self, name: str, columns: Sequence[str] | None = None, **options: Any) -> Any:
        """Some columns of a table, to the last digit. `options` are those of `pandas.read_csv`.

        With none but `dtype`, `nrows` and `chunksize`, a Parquet copy is read if there is one.
        """
        if (copy := self._copy(name)) and options.keys() <= parquet.OPTIONS:
            return parquet.read(copy, columns, **options)
        path = self.folder / file_name(name)
        if not path.is_file() or not path.stat().st_size:
            raise InputError(f"cannot read {path}: {self._why_absent(name)}")
        options = {
            **EXACT_FLOATS,
            "dtype": {"source": str},
            "keep_default_na": False,
            "na_values": [""],
            "compression": "gzip" if path.suffix == ".gz" else None,
        } | options
        return pd.read_csv(self._saved_part(path), usecols=columns, **options)

    def _copy(self, name: str) -> Path | None:
        path = self.folder / parquet_name(name)
        is_ours = self.finished and path.name in self.manifest.get("sha256", {})
        return path if is_ours and path.is_file() else None

    def _saved_part(self, path: Path) -> Path | io.BytesIO:
        """A kill may leave half a round, or half a row, after it."""
        if self.finished or path.name == "users.csv":
            return path
        if path.name not in self._lengths:
            raise InputError(f"cannot read {path}: the run has not saved a round of it yet")
        with path.open("rb") as file:
            length = self._lengths[path.name]
            return io.BytesIO(file.read(length) if length else file.readline())

    def _why_absent(self, name: str) -> str:
        if not getattr(self.scenario.export, name, True):
            return f"the run had export.{name} = false"
        was_written = file_name(name) in self.manifest["files"]
        return "it is missing or empty" if was_written else _WHY_ABSENT.get(name, "no such table")

    def _implied_tasks(self, until: float) -> pd.DataFrame:
        probes = self.probes if self.has("probes") else self.clients.iloc[:0]
        asked = [probes.assign(kind="probe"), self.clients.assign(kind="update")]
        asked = [table for table in asked if len(table)] or asked[1:]
        tasks = pd.concat(asked, ignore_index=True).astype({"round": int, "user": int})
        tasks = tasks[tasks["round"] < until].sort_values(["round", "start_s"], kind="stable")
        is_probe, whose = tasks.kind == "probe", pd.MultiIndex.from_frame(tasks[["round", "user"]])
        has_model = whose.isin(whose[is_probe & (tasks.outcome == "delivered")])
        all_have_it = (has_model | is_probe).groupby(tasks["round"]).transform("all")
        return (
            tasks[["round", "user", "kind", "start_s"]]
            .assign(
                deadline_s=self.rounds.deadline_s.to_numpy()[tasks["round"]],
                epochs=np.where(is_probe, 1, self.scenario.training.epochs),
                samples=self.users.samples.to_numpy()[tasks.user],
                download_bits=np.where(all_have_it & ~is_probe, 0, self.manifest["download_bits"]),
                upload_bits=np.where(is_probe, _PROBE_BITS, self.manifest["upload_bits"]),
            )
            .reset_index(drop=True)
        )
