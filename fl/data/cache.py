"""Decoded samples on disk, which every process maps into memory and so shares.

A cache file is one line, `<version of the source> <fingerprint> [<other fields in JSON>]`, and
then the arrays in .npy format. It is replaced in one step, so a reader never sees half of it.
"""

import contextlib
import json
import logging
import uuid
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from fl.data.splits import Splits
from netsim.files import replace

log = logging.getLogger(__name__)

#: Smaller training inputs are decoded in a moment, and are not worth a file.
SMALLEST_BYTES = 10_000_000


def cached(path: Path, version: str, decode: Callable[[], Splits]) -> tuple[Splits, str]:
    """The splits and their fingerprint: from `path` if that is sound and current, else anew."""
    if found := _read(path, version):
        return found
    splits = decode()
    fingerprint = splits.fingerprint()
    if splits.train_inputs.nbytes >= SMALLEST_BYTES:
        try:
            _write(path, f"{version} {fingerprint}{_other_fields(splits)}\n", splits)
        except OSError as error:
            log.warning("The decoded data cannot be cached, so each run decodes it: %s", error)
    return _read(path, version) or (splits, fingerprint)


def _other_fields(splits: Splits) -> str:
    changed = {
        field.name: value
        for field in fields(splits)[5:]
        if (value := getattr(splits, field.name)) != field.default
    }
    return f" {json.dumps(changed)}" if changed else ""


def _read(path: Path, version: str) -> tuple[Splits, str] | None:
    try:
        with path.open("rb") as file:
            written_for, fingerprint, *rest = file.readline(100_000).decode().split(maxsplit=2)
            if written_for != version:
                return None
            others: dict[str, Any] = {
                name: tuple(value) if isinstance(value, list) else value
                for name, value in dict(json.loads(rest[0]) if rest else {}).items()
            }
            arrays: list[Any] = []
            while file.peek(1):
                arrays.append(_map_next_array(file))
            splits = Splits(*arrays, **others)
    except (OSError, ValueError, TypeError, SyntaxError, TokenError):
        return None
    return (splits, fingerprint) if splits.fingerprint() == fingerprint else None


def _map_next_array(file: BinaryIO) -> np.ndarray:
    npy.read_magic(file)
    shape, _, dtype = npy.read_array_header_1_0(file)
    start = file.tell()
    array = np.memmap(file, dtype, "r", start, shape)
    file.seek(start + array.nbytes)
    return np.asarray(array)


def _write(path: Path, heading: str, splits: Splits) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(heading.encode())
            for array in splits.arrays():
                npy.write_array(file, np.ascontiguousarray(array), version=(1, 0))
        replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
