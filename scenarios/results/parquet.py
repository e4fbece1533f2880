"""Parquet copies of a finished run's large tables, which read as their CSV files do.

They are made from those files, a block at a time, so they depend on nothing else.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from netsim.errors import InputError
from scenarios.results.storage import replacing

#: The arguments of `pandas.read_csv` that `read` has too.
OPTIONS = {"dtype", "nrows", "chunksize"}

#: Of CSV, for each row group.
_BLOCK_BYTES = 2**24
_WHOLE, _REAL, _TEXT = _NARROWEST_FIRST = pyarrow.int64(), pyarrow.float64(), pyarrow.string()


def convert(source: Path, target: Path) -> None:
    """Atomically. A table with no rows has no types, and gets no copy."""
    if not (source.stat().st_size and (types := _column_types(source))):
        return
    with (
        replacing(target) as file,
        _blocks(source, types) as blocks,
        pyarrow.parquet.ParquetWriter(file, blocks.schema, compression="zstd") as writer,
    ):
        for block in blocks:
            writer.write_batch(block)


def read(
    path: Path,
    columns: Sequence[str] | None = None,
    *,
    dtype: Any = None,
    nrows: int | None = None,
    chunksize: int | None = None,
) -> Any:
    """A DataFrame or, with a `chunksize`, those of so many rows, to loop over."""
    frames = _frames(path, columns, dtype, nrows, chunksize)
    if chunksize:
        return _Chunks(frames)
    with closing(frames):
        return next(frames)


class _Chunks(closing[Any]):
    """As pandas' reader, it can be looped over with or without a `with`."""

    def __init__(self, frames: Iterator[pd.DataFrame]) -> None:
        super().__init__(frames)
        self._frames = frames

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return self._frames


def _frames(
    path: Path, columns: Sequence[str] | None, dtype: Any, nrows: int | None, size: int | None
) -> Generator[pd.DataFrame, None, None]:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            names = file.schema_arrow.names
            if absent := sorted({*(columns or ())} - {*names}):
                raise ValueError(f"{path.name} has no columns {absent}")
            names = [name for name in names if columns is None or name in columns]
            if isinstance(dtype, Mapping):
                dtype = {name: kind for name, kind in dtype.items() if name in names}
            rows = file.metadata.num_rows
            rows = rows if nrows is None else min(rows, nrows)
            start, whole = 0, size is None and nrows is None
            for batch in [file.read(names)] if whole else _batches(file, names, size or rows or 1):
                frame = batch.slice(0, rows - start).to_pandas()
                frame.index += start
                yield frame.astype(dtype) if dtype else frame
                if (start := start + len(frame)) >= rows:
                    return
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"cannot read {path} ({error}); without it, the CSV is read") from None


def _batches(file: Any, names: list[str], size: int) -> Iterator[pyarrow.Table]:
    """Of exactly `size` rows but for the last, which pyarrow does not promise."""
    held = file.schema_arrow.empty_table().select(names)
    for batch in file.iter_batches(columns=names):
        held = pyarrow.concat_tables([held, pyarrow.Table.from_batches([batch])])
        while len(held) >= size:
            yield held.slice(0, size)
            held = held.slice(size)
    if len(held):
        yield held


def _column_types(source: Path) -> dict[str, pyarrow.DataType]:
    """As pandas finds them. It takes all rows, since a float with no fraction has no point."""
    with _blocks(source, {}) as blocks:
        names = blocks.schema.names
    types: dict[str, pyarrow.DataType] = {}
    with _blocks(source, dict.fromkeys(names, _TEXT)) as blocks:
        for block in filter(len, blocks):
            types = {name: _widened(types.get(name, _WHOLE), block[name]) for name in names}
    return types


def _widened(kind: pyarrow.DataType, cells: pyarrow.Array) -> pyarrow.DataType:
    """The narrowest type from `kind` on that holds these cells. No whole number is empty."""
    for wider in _NARROWEST_FIRST[_NARROWEST_FIRST.index(kind) : -1]:
        try:
            cells.cast(wider)
        except pyarrow.ArrowInvalid:
            continue
        return _REAL if cells.null_count else wider
    return _TEXT


def _blocks(source: Path, types: dict[str, pyarrow.DataType]) -> pyarrow.csv.CSVStreamingReader:
    return pyarrow.csv.open_csv(
        source,
        pyarrow.csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=types, null_values=[""], strings_can_be_null=True
        ),
    )
