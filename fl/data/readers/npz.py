"""Read the user's arrays from an .npz file."""

import re
import zlib
from pathlib import Path
from zipfile import BadZipFile, is_zipfile

import numpy as np
from numpy.lib.npyio import NpzFile

from fl.data.readers.arrays import Pair, Reading, assemble, blaming
from fl.data.readers.clients import from_ids
from fl.data.splits import Splits

#: Names are matched in lower case, without anything between their words.
_INPUTS = "x|images?|imgs?|inputs?|features?|data"
_TARGETS = "y|labels?|targets?"
_CLIENTS = "(client|user|owner|writer)s?(ids?|idx|index)?|cids?"
_TRAIN, _TEST, _VALIDATION = "train|training", "test|testing", "val|valid|validation"


def read_npz(path: Path, reading: Reading, client_array: str | None) -> Splits:
    with blaming(f"data.path: {path}"):
        try:
            if not is_zipfile(path):
                raise ValueError(
                    "this is neither a folder, nor JSON, nor a readable .npz file; save a table "
                    "with numpy.savez(file, x=..., y=...), or pass it to hapsfl.Data"
                )
            with np.load(path) as archive:
                return _read(_Archive(archive), reading, client_array)
        except (OSError, EOFError, BadZipFile, zlib.error) as error:
            raise ValueError(str(error)) from error


class _Archive:
    """Hands out arrays by what their names mean, and knows which nobody has asked for."""

    def __init__(self, file: NpzFile) -> None:
        self._file = file
        self.unused = list(file)

    def take(self, name: str) -> np.ndarray:
        if name not in self.unused:
            raise ValueError(f"there is no array {name!r} among {', '.join(self.unused)}")
        self.unused.remove(name)
        try:
            return np.asarray(self._file[name])
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise ValueError(
                f"{name} holds Python objects; save names as .astype(str), and rows of one length"
            ) from None

    def find(self, role: str, split: str) -> str | None:
        pattern = f"({role})({split})|({split})({role})"
        found = [n for n in self.unused if re.fullmatch(pattern, re.sub(r"[\W_]", "", n.lower()))]
        found = [n for n in found if re.fullmatch("[xy]_(train|test)", n)] or found
        if len(found) > 1:
            fix = "set data.client_array" if role == _CLIENTS else "keep one"
            raise ValueError(f"{' and '.join(found)} seem to hold the same thing; {fix}")
        return found[0] if found else None

    def pair(self, split: str) -> Pair | None:
        x, y = self.find(_INPUTS, split), self.find(_TARGETS, split)
        if x and y:
            return self.take(x), self.take(y)
        if x or y:
            raise self.incomplete()
        return None

    def incomplete(self) -> ValueError:
        return ValueError(
            "expected the arrays x_train, y_train, x_test and y_test, or x and y; "
            f"found {', '.join(self._file) or 'none'}"
        )


def _read(archive: _Archive, reading: Reading, client_array: str | None) -> Splits:
    ids = None if client_array is None else archive.take(client_array)
    train = archive.pair(_TRAIN) or archive.pair("")
    if train is None:
        raise archive.incomplete()
    test = archive.pair(_TEST) or archive.pair(_VALIDATION)
    if ids is None and (client_array := archive.find(_CLIENTS, f"{_TRAIN}|")):
        ids = archive.take(client_array)
    rows = len(np.atleast_1d(train[0]))
    clients = None if ids is None else from_ids(ids, rows, str(client_array))
    notes = []
    if archive.unused:
        hint = " If one holds each sample's client, name it in data.client_array."
        notes.append(
            f"data.path: these arrays are not used: {', '.join(archive.unused)}."
            + (hint if clients is None else "")
        )
    return assemble(train, test, clients, reading, notes)
