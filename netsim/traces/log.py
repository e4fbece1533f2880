"""What a reader has to say about the file that it is reading."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from netsim.errors import InputError
from netsim.traces.settings import TraceFile


@dataclass
class Log:
    """What has been understood so far, and the maker of errors that name the file."""

    file: TraceFile
    form: str = "a table"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    used: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    """The rows that were not used, by cause. Blank lines and the header are no rows."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file.path}: {message}")

    def unreadable(self, count: int, cause: str) -> None:
        """Count rows that are left out for a fault, and warn of them."""
        if count:
            self.left_out["with a warning"] += count
            self.warnings.append(f"left out {counted(count, 'row')} with {cause}")

    def needs_no_options(self, *but: str) -> None:
        known = {"path", "encoding", *but}
        if idle := ", ".join(self.file.model_dump(exclude=known, exclude_none=True)):
            self.warnings.append(f"{self.form} needs no options, so {idle} had no effect")

    def remarks(self, contents: str) -> dict[str, Any]:
        """The fields of a `Reading`: a line on how the file was read, and one on what it holds."""
        causes = ", ".join(f"{count:,} {why}" for why, count in (+self.left_out).items())
        rows = f"{counted(self.used, 'row')} used, {self.left_out.total():,} left out"
        how = f"read as {self.form}: {'; '.join(dict.fromkeys(self.notes))}"
        return {
            "notes": (how, f"{rows}{f' ({causes})' if causes else ''}: {contents}"),
            "warnings": tuple(dict.fromkeys(self.warnings)),
            "rows": (self.used, self.left_out.total()),
        }


def counted(count: int, noun: str) -> str:
    """A count in words: 1 row, 2,000 rows."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """A piece of the file, made short and safe to print."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def seconds(time_s: float) -> str:
    """A time to the microsecond, without trailing zeros."""
    return f"{time_s:,.6f}".rstrip("0").rstrip(".") + " s"
