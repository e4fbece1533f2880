"""Decoded images on disk, which every process maps into memory and so shares.

A cache file is one line, `<version of the source> <fingerprint>`, and then the four arrays in
NumPy's .npy format. It is replaced in one step, so a reader never sees half of it.
"""

import contextlib
import logging
import uuid
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from fl.data.splits import Splits

log = logging.getLogger(__name__)

#: Fewer training pixels than this are decoded in a moment, and are not worth a file.
SMALLEST_BYTES = 16_000_000


def cached(path: Path, version: str, decode: Callable[[], Splits]) -> tuple[Splits, str]:
    """The splits and their fingerprint: from `path` if that is sound and current, else anew."""
    if found := _read(path, version):
        return found
    splits = decode()
    fingerprint = splits.fingerprint()
    if splits.train_images.nbytes >= SMALLEST_BYTES:
        try:
            _write(path, f"{version} {fingerprint}\n", splits)
        except OSError as error:
            log.warning("The decoded images cannot be cached, so each run decodes them: %s", error)
    return _read(path, version) or (splits, fingerprint)


def _read(path: Path, version: str) -> tuple[Splits, str] | None:
    try:
        with path.open("rb") as file:
            written_for, fingerprint = file.readline(200).decode().split()
            if written_for != version:
                return None
            splits = Splits(*(_map_next_array(file) for _ in Splits._fields))
    except (OSError, ValueError, SyntaxError, TokenError):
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
            for array in splits:
                npy.write_array(file, np.ascontiguousarray(array), version=(1, 0))
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
