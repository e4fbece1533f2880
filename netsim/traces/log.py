"""What a reader has to say about the file that it is reading."""

from dataclasses import dataclass, field
from pathlib import Path

from netsim.errors import InputError


@dataclass
class Log:
    """The notes and warnings so far, and the maker of errors that name the file."""

    path: Path
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def remarks(self) -> dict[str, tuple[str, ...]]:
        """The keyword arguments that every record takes."""
        return {"notes": tuple(self.notes), "warnings": tuple(self.warnings)}


def counted(count: int, noun: str) -> str:
    """A count in words: 1 row, 2,000 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """A piece of the file, made short and safe to print."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def seconds(time_s: float) -> str:
    """A time to the microsecond, without trailing zeros."""
    return f"{time_s:,.6f}".rstrip("0").rstrip(".") + " s"
