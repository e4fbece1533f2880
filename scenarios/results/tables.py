"""CSV files: how values are spelled, and how a file grows and is cut back."""

import gzip
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv

from netsim.errors import InputError
from scenarios.results.storage import write_atomically

#: Columns by name. Each is an array or a list, or one value for all rows.
Columns = Mapping[str, Any]

#: Those that grow with both the users and the time.
LARGE_TABLES = ("clients", "tasks", "selection", "traffic", "packets", "positions", "band")


def as_text(text: str) -> str:
    """A user's text in a form that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_bytes(columns: Columns, *, header: bool = True) -> bytes:
    """Floats in the shortest form that reads back exactly; NaN as an empty cell; truth as 0 or 1.

    An array of objects is a user's text, and is quoted. Other strings are our own words.
    """
    arrays = [np.asarray(values) for values in columns.values()]
    shape = np.broadcast_shapes(*{array.shape for array in arrays})
    arrays = [a if a.shape == shape else np.full(shape, a, a.dtype) for a in arrays]
    table = pyarrow.RecordBatch.from_arrays([_cells(a.ravel()) for a in arrays], list(columns))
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
        return pyarrow.array(values.astype(float, copy=False), from_pandas=True)
    return pyarrow.array(values.astype(np.int8) if values.dtype == bool else values)


def file_name(table: str) -> str:
    """The file of a run's table."""
    return f"{table}.csv.gz" if table == "packets" else f"{table}.csv"


def parquet_name(table: str) -> str:
    """That of its copy, if it is one of the `LARGE_TABLES` and `export.parquet` is set."""
    return f"{table}.parquet"


class GrowingTable:
    """A CSV file that is appended to. One named .gz gets a gzip member for each append.

    The first append fixes the columns, so a file that another version began keeps its own.
    """

    def __init__(self, path: Path, length: int = 0) -> None:
        """Keep the first `length` bytes of the file, and drop what a crash left after them."""
        self.require(path, length)
        self._path, self.length = path, length
        with path.open("ab") as file:
            file.truncate(length)
        self._is_inherited, self._holds_place = length > 0, False
        self._header = self._read_header() if length else []

    @staticmethod
    def require(path: Path, length: int) -> None:
        if length and not path.is_file():
            raise InputError(
                f"{path} is missing, and the run cannot go on without it; put it back, or start "
                "again with --force"
            )
        if length and path.stat().st_size < length:
            raise InputError(f"{path} is shorter than its checkpoint says; --force starts again")

    def append(self, columns: Columns) -> None:
        self._header = self._header or list(columns)
        if not self._is_inherited and (late := columns.keys() - set(self._header)):
            raise ValueError(f"the first rows of {self._path.name} lacked the columns {late}")
        columns = {name: columns.get(name, np.nan) for name in self._header}
        data = csv_bytes(columns, header=not self.length)
        if data and self._path.suffix == ".gz":
            data = gzip.compress(data, compresslevel=1, mtime=0)
        with self._path.open("ab" if self.length else "wb") as file:
            self.length += file.write(data)

    def replace(self, columns: Columns) -> None:
        write_atomically(self._path, data := csv_bytes(columns))
        self._header, self.length = list(columns), len(data)

    def hold_place(self, names: Iterable[str]) -> None:
        """While there are no rows, show this header. The first rows bring their own."""
        if not (self.length or self._holds_place):
            self._path.write_bytes(csv_bytes({name: [] for name in names}))
            self._holds_place = True

    def sync(self) -> None:
        """Put the file on the disk, so that a checkpoint may count on its length."""
        with self._path.open("ab") as file:
            os.fsync(file.fileno())

    def _read_header(self) -> list[str]:
        with gzip.open(self._path) if self._path.suffix == ".gz" else self._path.open("rb") as file:
            return file.readline().decode().rstrip("\n").split(",")
