"""Noticing that finished results were edited, before their numbers are taken as ours."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from netsim.errors import InputError

#: The other tables may be deleted to save room.
_NEEDED = ("scenario.toml", "users.csv", "rounds.csv", "clients.csv")
_REMEDIES = {
    "run": "move its folder away, so that this one run is made again",
    "study": "start the study again, which only writes its tables anew",
}


def seal(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each file, for the manifest's `sha256`."""
    return {name: sha256(folder / name) for name in names}


def require_intact(folder: Path, manifest: dict[str, Any]) -> None:
    for name, digest in manifest.get("sha256", {}).items():
        exists = (folder / name).is_file()
        if (exists and sha256(folder / name) != digest) or (not exists and name in _NEEDED):
            raise InputError(
                f"{folder / name} was {'changed' if exists else 'removed'} after it was written; "
                f"put it back, or {_REMEDIES[manifest['kind']]}"
            )


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
