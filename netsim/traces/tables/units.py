"""Units, and how headers spell them."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

#: The unit of a header that names one, but not clearly: mb/s may count bits or bytes.
UNCLEAR = "unclear"
#: A word that changes the unit after it, as in "1000 bit/s".
_MULTIPLIER = r"x?10\d*|1e\d+|kilo|mega|giga|milli|micro|nano"


@dataclass(frozen=True)
class Units:
    """The units of one quantity."""

    sizes: Mapping[str, Fraction | int]
    """Each unit in terms of the one that we compute in."""
    spellings: Mapping[str, str]
    """Each unit's spellings without punctuation. Those in lower case match in any case."""

    def split(self, header: str) -> tuple[str, str | None]:
        """A header's stem and unit: 'Packet size (in Bytes)' gives 'packetsize' and 'bytes'."""
        words = _words(header)
        for start in range(max(0, len(words) - 5), len(words)):
            if unit := self._named("".join(words[start:])):
                stem = [word.lower() for word in words[:start]]
                if stem and re.fullmatch(_MULTIPLIER, stem[-1]):
                    break
                return "".join(stem[:-1] if stem[-1:] in (["in"], ["per"]) else stem), unit
        return "".join(words).lower(), None

    def convert(self, values: np.ndarray, unit: str) -> np.ndarray:
        """Dividing by 1000 rounds correctly, where multiplying by 0.001 would not."""
        size = self.sizes[unit]
        with np.errstate(over="ignore"):
            return values if size == 1 else values * size.numerator / size.denominator

    def _named(self, word: str) -> str | None:
        for spelling in (word, word.lower()):
            for unit, spellings in self.spellings.items():
                if spelling in spellings.split():
                    return unit
        return None


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    spaced = re.sub(r"/|(?<=bit|yte)[-_ ](?=s\b)", " per ", spaced, flags=re.IGNORECASE)
    return re.findall(r"[^\W_]+", spaced.replace("%", " percent"))


def _per_second(*stems: str) -> str:
    endings = ("ps", "pers", "persec", "persecond")
    return " ".join(stem + ending for stem in stems for ending in endings)


NO_UNITS = Units({}, {})
TIME = Units(
    {
        "s": 1,
        "ms": Fraction(1, 10**3),
        "us": Fraction(1, 10**6),
        "ns": Fraction(1, 10**9),
        "min": 60,
        "h": 3600,
        "d": 86400,
    },
    {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us \N{GREEK SMALL LETTER MU}s usec micros microsecond microseconds",
        "ns": "ns nsec nanos nanosecond nanoseconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d days",
    },
)
SIZE = Units(
    {"bytes": 8, "bits": 1, "kbytes": 8000, "kbits": 1000},
    {
        "bytes": "B byte bytes octets",
        "bits": "bit bits",
        "kbytes": "kB kbyte kbytes kilobytes",
        "kbits": "kbit kbits kilobits",
        UNCLEAR: "b kb kib mb mib",
    },
)
RATE = Units(
    {
        "bit/s": 1,
        "kbit/s": 10**3,
        "Mbit/s": 10**6,
        "Gbit/s": 10**9,
        "byte/s": 8,
        "kbyte/s": 8 * 10**3,
        "Mbyte/s": 8 * 10**6,
    },
    {
        "bit/s": "bps " + _per_second("bit", "bits"),
        "kbit/s": "kbps Kbpers " + _per_second("kbit", "kbits", "kilobits"),
        "Mbit/s": "mbps Mbpers " + _per_second("mbit", "mbits", "megabits"),
        "Gbit/s": "gbps Gbpers " + _per_second("gbit", "gbits", "gigabits"),
        "byte/s": "Bpers " + _per_second("byte", "bytes"),
        "kbyte/s": _per_second("kB", "KB", "kbyte", "kbytes"),
        "Mbyte/s": _per_second("MB", "mbyte", "mbytes"),
        UNCLEAR: "Bps GBps bpers kbpers mbpers gbpers kibpers mibpers",
    },
)
LENGTH = Units({"m": 1, "km": 1000}, {"m": "m metres meters", "km": "km kilometres kilometers"})
HEIGHT = Units(
    {**LENGTH.sizes, "ft": Fraction(3048, 10_000)}, {**LENGTH.spellings, "ft": "ft feet"}
)
DEGREES = Units({"deg": 1}, {"deg": "deg degree degrees dd"})
FREQUENCY = Units(
    {"Hz": 1, "kHz": 10**3, "MHz": 10**6, "GHz": 10**9},
    {"Hz": "hz", "kHz": "khz", "MHz": "mhz", "GHz": "ghz"},
)
#: Watts and milliwatts are given in milliwatts; decibels do not scale.
POWER = Units({"W": 1000, "mW": 1}, {"W": "w watt watts", "mW": "mw", "dBm": "dbm", "dBW": "dbw"})
SHARE = Units({"%": Fraction(1, 100)}, {"%": "percent pct"})
_ALL = (TIME, SIZE, RATE, HEIGHT, DEGREES, FREQUENCY, POWER, SHARE)


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    return any(stem == "" and unit for stem, unit in (units.split(text) for units in _ALL))


def with_unit(name: str, cell: str) -> str:
    """A column's name with the cell below it, if that is a unit which the name does not give."""
    repeated = any(units.split(name)[1] == units.split(cell)[1] is not None for units in _ALL)
    return f"{name} {cell}" if is_unit(cell) and not repeated else name
