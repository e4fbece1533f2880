"""The names of sources and users."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.traces.log import quoted
from netsim.traces.settings import option
from netsim.traces.tables.columns import Role
from netsim.traces.tables.rows import Rows

#: The name of the one user of a table without users, and of rows whose source is missing.
ALL, UNKNOWN = "all", "unknown"
USERS = Role(
    "user",
    (
        "user userid username",
        "client clientid device deviceid ue ueid phone node nodeid source",
        "id uid guid name",
    ),
    key="source_column",
)
#: Further names for those who move or measure, which a table of users may use for other things.
MOVERS = "terminal vehicle vehicleid imsi imei subscriber rnti taxi taxiid mmsi icao24"


def read_names(rows: Rows, text: pa.ChunkedArray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's index into the distinct names of the good rows, and those names in order."""
    spellings = text.filter(rows.good).unique()
    indices = pc.index_in(text, spellings).fill_null(0).to_numpy()
    ranks, names = in_natural_order([_tidied(name) for name in spellings.to_pylist()])
    rows.log.warnings += _doubts(names)
    if rows.table.text.guessed and not all(name.isascii() for name in names):
        rows.log.warnings.append(
            f"names were read as {rows.table.text.encoding}, which is a guess; "
            f"set {option('encoding')} if they look wrong"
        )
    return (ranks[indices] if names else indices), names


def in_natural_order(names: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each name's index into the distinct names, which are sorted with 9 before 10."""
    ordered = tuple(sorted(set(names), key=_natural_key))
    ranks = {name: rank for rank, name in enumerate(ordered)}
    return np.array([ranks[name] for name in names], np.int32), ordered


def _doubts(names: tuple[str, ...]) -> list[str]:
    """Signs that one user has two names, or that two have one."""
    doubts = []
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(name.casefold().rstrip("."), name)) != name:
            doubts.append(f"similar names count separately, such as {quoted(twin)}, {quoted(name)}")
            break
    words = [name for name in names if not name.isdecimal()]
    if rounded := [name for name in words if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", name)]:
        doubts.append(f"a spreadsheet may have rounded names such as {quoted(rounded[0])}")
    elif 0 < len(words) < len(names) / 2:
        doubts.append(f"most names are numbers, but {quoted(words[0])} counts as a name too")
    return doubts


def _natural_key(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(40), name.casefold()), name


def _tidied(name: str) -> str:
    """One spelling for accents and wide letters, and for whole numbers saved as floats."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", unicodedata.normalize("NFKC", name))
