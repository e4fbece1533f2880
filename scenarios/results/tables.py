"""CSV files: how values are spelled, and how a file grows and is cut back."""

import gzip
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv

from netsim.errors import InputError

#: Columns by name. Each is an array or a list, or one value for all rows.
Columns = Mapping[str, Any]


def as_text(text: str) -> str:
    """A user's text in a form that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_bytes(columns: Columns, *, header: bool = True) -> bytes:
    """Floats in the shortest form that reads back exactly; NaN as an empty cell; truth as 0 or 1.

    An array of objects is a user's text, and is quoted. Other strings are our own words.
    """
    arrays = np.broadcast_arrays(*columns.values())
    table = pyarrow.table([_cells(array.ravel()) for array in arrays], names=list(columns))
    quoting = "needed" if any(array.dtype == object for array in arrays) else "none"
    output = io.BytesIO()
    output.write((",".join(columns) + "\n").encode() if header else b"")
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
    pyarrow.csv.write_csv(table, output, options)
    return output.getvalue()


def _cells(values: np.ndarray) -> pyarrow.Array:
    if values.dtype == object:
        return pyarrow.array([as_text(text) for text in values], pyarrow.string())
    if values.dtype.kind == "f":
        return pyarrow.array(values.astype(float), mask=np.isnan(values))
    return pyarrow.array(values.astype(np.int8) if values.dtype == bool else values)


class GrowingTable:
    """A CSV file that is appended to. One named .gz gets a gzip member for each append."""

    def __init__(self, path: Path, length: int = 0) -> None:
        """Keep the first `length` bytes of the file, and drop what a crash left after them."""
        if length and (not path.is_file() or path.stat().st_size < length):
            raise InputError(f"{path} is shorter than its checkpoint says; --force starts again")
        self._path, self.length = path, length
        with path.open("ab") as file:
            file.truncate(length)

    def append(self, columns: Columns) -> None:
        data = csv_bytes(columns, header=not self.length)
        if data and self._path.suffix == ".gz":
            data = gzip.compress(data, compresslevel=1, mtime=0)
        with self._path.open("ab") as file:
            self.length += file.write(data)

    def sync(self) -> None:
        """Put the file on the disk, so that a checkpoint may count on its length."""
        with self._path.open("ab") as file:
            os.fsync(file.fileno())
