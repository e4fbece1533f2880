"""Writing results so that a crash, a full disk or a second process loses nothing."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock

from netsim.errors import InputError, RunError
from netsim.files import replace

#: Of run folders, study folders and checkpoints. A change needs a migration and its test.
FORMAT_VERSION = 2
MANIFEST = "manifest.json"
SCENARIO = "scenario.toml"
CHECKPOINT = "checkpoint.safetensors"
#: What a finished run keeps of its checkpoint: the state before its last round.
CONTINUATION = "continuation.safetensors"

_LOCK = ".lock"
_PARTIAL = ".{}.partial"


def default_folder(name: str) -> Path:
    """`outputs/<name>`, with the name made safe for any file system."""
    return Path("outputs") / safe_name(name)


def safe_name(name: str) -> str:
    """The name with only letters, digits and a few harmless signs."""
    safe = re.sub(r"[^\w.=+-]+", "_", name).strip(".")
    return safe.encode()[:200].decode(errors="ignore") or "_"


def write_atomically(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """After a crash, `path` holds either what it held or all that is written to this file."""
    partial = path.with_name(_PARTIAL.format(path.name))
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other processes out of it. If it stays empty, it goes again."""
    is_new = not os.path.lexists(folder)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        holders = "another hapsfl process, or by a Simulation that has not been closed"
        raise InputError(f"{folder} is in use by {holders}") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    try:
        yield
    except OSError as error:
        raise RunError(f"{error}. Once that is mended, the same command continues.") from error
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest of a run's or a study's folder, or None if it has none."""
    path = folder / MANIFEST
    if not path.is_file():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version, _, _ = manifest["format_version"], manifest["kind"], manifest["files"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or hapsfl did not write it; choose another folder"
        ) from None
    require_known_format(version, path)
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / MANIFEST, (json.dumps(manifest, indent=2) + "\n").encode())


def require_known_format(version: Any, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and this hapsfl reads up to {FORMAT_VERSION}; "
            "upgrade hapsfl"
        )


def refuse_to_overwrite(folder: Path, names: Iterable[str], ours: Iterable[str]) -> None:
    """Stop if writing `names` would replace a file that is not among `ours`."""
    for name in sorted(set(names) - set(ours)):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is in the way, and hapsfl did not write it; "
                "move it, or choose another folder with --out"
            )


def is_inside(folder: Path, name: str) -> bool:
    """A manifest may come from anybody, and name any path."""
    return (folder / name).parent.resolve().is_relative_to(folder.resolve())


def remove_files(folder: Path, names: Iterable[str]) -> None:
    """Remove these files of the folder, and the subfolders that this leaves empty."""
    for name in names:
        path = folder / name
        if not is_inside(folder, name):
            continue
        path.unlink(missing_ok=True)
        path.with_name(_PARTIAL.format(path.name)).unlink(missing_ok=True)
        if path.parent != folder:
            with suppress(OSError):
                path.parent.rmdir()
