"""A trace file, and the options that settle what the file leaves open."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from netsim.settings import InputPath, Settings

#: A column's name in the header, or its number, counted from 1.
ColumnChoice = Annotated[int, Field(ge=1)] | str


class TraceFile(Settings):
    """A file of measurements. An option is needed only when a message asks for it."""

    path: InputPath
    """The file, which may be gzipped."""
    time_column: ColumnChoice | None = None
    """The column of times: its name, or its number from 1."""
    size_column: ColumnChoice | None = None
    """The column of packet sizes: its name, or its number from 1."""
    source_column: ColumnChoice | None = None
    """The column of sources or users: its name, or its number from 1."""
    rate_column: ColumnChoice | None = None
    """The column of a link's rates: its name, or its number from 1."""
    start_column: ColumnChoice | None = None
    """The column in which availability starts: its name, or its number from 1."""
    end_column: ColumnChoice | None = None
    """The column in which availability ends: its name, or its number from 1."""
    packets_column: ColumnChoice | None = None
    """The column of each flow's number of packets: its name, or its number from 1."""
    duration_column: ColumnChoice | None = None
    """The column of how long each flow or rate lasts: its name, or its number from 1."""
    ignore_columns: ColumnChoice | None = None
    """Columns that do not matter: names or numbers, with commas between."""
    where: str | None = Field(None, pattern=r"^[^=,]+=[^=,]*(,[^=,]+=[^=,]*)*$")
    """The rows to use, such as `direction=up` or `state=idle|charging,day=1`."""
    max_gap_s: float | None = Field(None, gt=0)
    """The longest that a link's rate holds. By default ten usual steps, and at least 10 s."""
    duration_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = None
    """The unit of durations."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = None
    """The unit of times that are plain numbers."""
    size_unit: Literal["bytes", "bits", "kbytes", "kbits"] | None = None
    """The unit of packet sizes."""
    rate_unit: (
        Literal["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "byte/s", "kbyte/s", "Mbyte/s"] | None
    ) = None
    """The unit of a link's rates."""
    separator: Literal[",", ";", "|", "tab", "space"] | None = None
    """What stands between the cells of a row."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other mark then groups thousands."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    encoding: str | None = None
    """The encoding of a file without a byte-order mark, such as cp1252."""
    x_column: ColumnChoice | None = None
    """The column of a track's x or longitude: its name, or its number from 1."""
    y_column: ColumnChoice | None = None
    """The column of a track's y or latitude: its name, or its number from 1."""
    altitude_column: ColumnChoice | None = None
    """The column of a track's altitudes: its name, or its number from 1."""
    position_unit: Literal["m", "km", "deg"] | None = None
    """The unit of a track's x and y."""
    altitude_unit: Literal["m", "km", "ft"] | None = None
    """The unit of a track's altitudes."""
    centre_latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The latitude of x = y = 0 for positions in degrees. By default, that of their middle."""
    centre_longitude_deg: float | None = Field(None, ge=-180, le=360)
    """The longitude of that centre."""

    @property
    def centre(self) -> tuple[float, float] | None:
        if self.centre_latitude_deg is None or self.centre_longitude_deg is None:
            return None
        return self.centre_latitude_deg, self.centre_longitude_deg

    def about(self, centre: tuple[float, float] | None) -> Self:
        """This file with the centre of another, unless it states its own."""
        if centre is None or self.centre:
            return self
        keys = ("centre_latitude_deg", "centre_longitude_deg")
        return self.model_copy(update=dict(zip(keys, centre, strict=True)))

    @model_validator(mode="after")
    def _require_whole_centre(self) -> Self:
        if (self.centre_latitude_deg is None) != (self.centre_longitude_deg is None):
            raise ValueError("a centre needs both centre_latitude_deg and centre_longitude_deg")
        return self

    @field_validator("encoding")
    @classmethod
    def _require_known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:  # Escaping codecs such as UTF-7 fail here, as they can spell half a character.
                b"+2AA-\\ud800\xff".decode(name, "backslashreplace").encode()
            except (LookupError, ValueError):
                raise ValueError(f"{name!r} is not a text encoding, such as cp1252") from None
        return name


def option(key: str) -> str:
    """A key of `TraceFile` for a message, as a scenario and as the command line spell it."""
    return f"{key} (--{key.replace('_', '-')})"
