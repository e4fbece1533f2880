"""A stored run, as DataFrames."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from packaging.version import Version

from netsim.errors import InputError
from scenarios.config.loading import load
from scenarios.config.schema import Scenario
from scenarios.results.storage import read_manifest

#: What makes `read_csv` keep the last digit. From pandas 3.1 it always does.
EXACT_FLOATS = {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}


class Run:
    """The run in a folder. Each table is read when it is first used."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        if manifest is None or manifest["kind"] != "run":
            raise InputError(f"{folder} holds no run")
        self.manifest: dict[str, Any] = manifest

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @cached_property
    def scenario(self) -> Scenario:
        return load(self.folder / "scenario.toml")

    @cached_property
    def users(self) -> pd.DataFrame:
        return self.table("users")

    @cached_property
    def rounds(self) -> pd.DataFrame:
        return self.table("rounds")

    @cached_property
    def clients(self) -> pd.DataFrame:
        return self.table("clients")

    @cached_property
    def probes(self) -> pd.DataFrame:
        return self.table("probes")

    @cached_property
    def selection(self) -> pd.DataFrame:
        return self.table("selection")

    @cached_property
    def traffic(self) -> pd.DataFrame:
        return self.table("traffic")

    @cached_property
    def packets(self) -> pd.DataFrame:
        return self.table("packets")

    def table(self, name: str, columns: Sequence[str] | None = None, **options: Any) -> Any:
        """Some columns of a table, to the last digit. `options` go to `pandas.read_csv`."""
        path = self.folder / (f"{name}.csv.gz" if name == "packets" else f"{name}.csv")
        if not path.is_file() or not path.stat().st_size:
            was_off = not getattr(self.scenario.export, name, True)
            reason = f"the run had export.{name} = false" if was_off else "it is missing or empty"
            raise InputError(f"cannot read {path}: {reason}")
        options = {
            **EXACT_FLOATS,
            "dtype": {"source": str},
            "keep_default_na": False,
            "na_values": [""],
        } | options
        return pd.read_csv(path, usecols=columns, **options)
