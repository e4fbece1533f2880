"""A finished run that has no state to go on from grows by being played again from round 0.

Its files are first kept in a subfolder, and in the end its rounds are compared with the new ones.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.results import storage

_log = logging.getLogger(__name__)

#: In a run's last round these also count the tasks that its end cut short.
_TOTALS = ("bits_sent", "energy_j")
#: Another processor rounds the sums of training otherwise.
_TOLERANCE = 1e-4


def plan(folder: Path) -> dict[str, Any]:
    """The manifest's `replayed` for the finished run in this folder."""
    rounds = len(pd.read_csv(folder / "rounds.csv"))
    return {"kept_in": f"kept_{rounds}_rounds", "rounds": rounds}


def keep(folder: Path, replayed: dict[str, Any]) -> None:
    """Copy the finished run into its subfolder, unless the replay has already taken its place."""
    manifest, kept = storage.read_manifest(folder) or {}, folder / replayed["kept_in"]
    if manifest.get("replayed") == replayed:
        return
    names = [storage.MANIFEST, *manifest["files"]]
    if storage.read_manifest(kept) != manifest:  # Else this very copy was cut short.
        storage.refuse_to_overwrite(kept, names, ours=[])
    _log.info("The run in %s starts from round 0. Its files are kept in %s", folder, kept)
    for name in names:
        if (folder / name).is_file() and storage.is_inside(folder, name):
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            storage.write_atomically(kept / name, (folder / name).read_bytes())


def compare(folder: Path, replayed: dict[str, Any]) -> dict[str, Any]:
    """Say whether the kept rounds came out as before. `same_rounds` counts the first that did."""
    kept = folder / replayed["kept_in"]
    if "same_rounds" in replayed or not (kept / "rounds.csv").is_file():
        return replayed
    old, new = (pd.read_csv(place / "rounds.csv") for place in (kept, folder))
    both = min(len(old), len(new))
    old, new = old[:both].to_numpy(float), new[:both].reindex(columns=old.columns)
    equal = np.isclose(old, new.to_numpy(float), rtol=_TOLERANCE, equal_nan=True)
    equal[-1] |= new.columns.isin(_TOTALS)
    same = int(equal.all(axis=1).cumprod().sum())
    if same == replayed["rounds"]:
        _log.info("The first %d rounds in %s came out as they did before", same, folder)
    else:
        _log.warning(
            "From round %d on, the run in %s differs from the shorter one in %s: another version "
            "or another machine made that (see the changelog)",
            *(same, folder, kept),
        )
    return replayed | {"same_rounds": same}
