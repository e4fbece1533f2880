"""`hapsfl trace`. It imports the readers only when it runs, so that other commands stay quick."""

import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from netsim.traces.settings import TraceFile

Column = Annotated[str | None, typer.Option(metavar="NAME|N", help="Its name, or number from 1.")]
Degrees = Annotated[float | None, typer.Option(help="Of x = y = 0, for places in degrees.")]

#: A larger file that is not packets is not read again to see what else it may be.
_LARGEST_RETRIED_BYTES = 20_000_000


def trace(
    file: Annotated[Path, typer.Argument(help="A capture, or a table.")],
    kind: Annotated[
        str, typer.Option(help="packets, link, availability, users or tracks.")
    ] = "packets",
    bin_s: Annotated[float, typer.Option(help="Length of the bins that are counted.")] = 0.25,
    window_s: Annotated[float | None, typer.Option(help="Use only the last seconds.")] = None,
    time_column: Column = None,
    size_column: Column = None,
    source_column: Column = None,
    rate_column: Column = None,
    start_column: Column = None,
    end_column: Column = None,
    packets_column: Column = None,
    duration_column: Column = None,
    ignore_columns: Annotated[str | None, typer.Option(help="Names or numbers: a,b.")] = None,
    where: Annotated[str | None, typer.Option(help="The rows to use: direction=up.")] = None,
    max_gap_s: Annotated[float | None, typer.Option(help="The longest that a rate holds.")] = None,
    duration_unit: Annotated[str | None, typer.Option(help="As --time-unit.")] = None,
    time_unit: Annotated[str | None, typer.Option(help="s, ms, us, ns, min, h or d.")] = None,
    size_unit: Annotated[str | None, typer.Option(help="bytes, bits, kbytes or kbits.")] = None,
    rate_unit: Annotated[str | None, typer.Option(help="Such as Mbit/s or byte/s.")] = None,
    separator: Annotated[str | None, typer.Option(help="A comma, ;, |, tab or space.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or a comma.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
    x_column: Column = None,
    y_column: Column = None,
    altitude_column: Column = None,
    position_unit: Annotated[str | None, typer.Option(help="m, km or deg.")] = None,
    altitude_unit: Annotated[str | None, typer.Option(help="m, km or ft.")] = None,
    centre_latitude_deg: Degrees = None,
    centre_longitude_deg: Degrees = None,
) -> None:
    """Print each source's packets, bytes, volume and burstiness as CSV.

    With --kind, print how another kind of trace is read.
    """
    _print_summary(dict(locals()), file, kind.lower(), bin_s, window_s)


def _kinds() -> dict[str, tuple[Any, Any]]:
    """The reader and the summary of each kind of file."""
    from netsim.traces import summary
    from netsim.traces.kinds import availability, links, packets, users
    from netsim.traces.tracks import read_tracks
    from netsim.traces.tracks.summary import summarise_tracks

    return {
        "packets": (packets.read_packets, summary.summarise),
        "link": (links.read_links, summary.summarise_links),
        "availability": (availability.read_availability, summary.summarise_availability),
        "tracks": (read_tracks, summarise_tracks),
        "users": (users.read_users, summary.summarise_users),
    }


def _print_summary(
    arguments: dict[str, Any], path: Path, kind: str, bin_s: float, window_s: float | None
) -> None:
    """The `arguments` that are keys of a `TraceFile` become its options."""
    from hapsfl.cli.terminal import showing_progress
    from netsim.errors import InputError
    from netsim.traces.notes import reported
    from netsim.traces.settings import TraceFile
    from scenarios.config import keys
    from scenarios.results.tables import csv_bytes

    if kind not in _kinds():
        raise InputError(f"--kind should be {', '.join(_kinds())}; not {kind}")
    if not 1e-6 <= bin_s < math.inf:
        raise InputError(f"--bin-s should be 1e-6 or more, not {bin_s}")
    if window_s is not None and not 2 * bin_s <= window_s < math.inf:
        raise InputError(f"--window-s {window_s} should hold two bins of {bin_s} s or more")
    given = {
        key: int(value) if key.endswith("_column") and value.isdecimal() else value
        for key, value in arguments.items()
        if key in TraceFile.model_fields and value is not None
    }
    file = keys.build(TraceFile, {"path": path, **given})
    read, summarise = _kinds()[kind]
    with showing_progress():
        try:
            reading = reported(file, read)
        except InputError as error:
            raise InputError(f"{error}{_other_kind(file) if kind == 'packets' else ''}") from None
        columns = summarise(reading, bin_s, window_s) if kind == "packets" else summarise(reading)
    sys.stdout.buffer.write(csv_bytes(columns))


def _other_kind(file: "TraceFile") -> str:
    """The end of a message about a file that does not hold packets."""
    from netsim.errors import InputError

    for kind, (read, _) in _kinds().items():
        with suppress(InputError, OSError):
            if kind != "packets" and file.path.stat().st_size <= _LARGEST_RETRIED_BYTES:
                read(file)
                return f". If these are not packets: the file can be read with --kind {kind}"
    return ""
