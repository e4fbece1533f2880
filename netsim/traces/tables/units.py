"""Units, and how headers spell them."""

import re
import unicodedata
from fractions import Fraction

import numpy as np

#: The unit of a header that names one, but not clearly: mb/s may count bits or bytes.
UNCLEAR = "unclear"
#: A word that changes the unit after it, as in "1000 bit/s".
_MULTIPLIER = r"x?10\d*|1e\d+|kilo|mega|giga|milli|micro|nano"


class Units:
    """The units of one quantity: each one's name, size in the unit we compute in, and spellings.

    Spellings have no punctuation. Those in lower case match in any case.
    """

    def __init__(self, *units: tuple[str, Fraction | int, str]) -> None:
        self.sizes = {name: size for name, size, _ in units if name != UNCLEAR}
        self._names = {word: name for name, _, spellings in units for word in spellings.split()}

    def split(self, header: str) -> tuple[str, str | None]:
        """A header's stem and unit: 'Packet size (in Bytes)' gives 'packetsize' and 'bytes'."""
        words = _words(header)
        for start in range(max(0, len(words) - 5), len(words)):
            ending = "".join(words[start:])
            if unit := self._names.get(ending) or self._names.get(ending.lower()):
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


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    spaced = re.sub(r"/|(?<=bit|yte)[-_ ](?=s\b)", " per ", spaced, flags=re.IGNORECASE)
    return re.findall(r"[^\W_]+", spaced.replace("%", " percent"))


def _per_second(*stems: str) -> str:
    endings = ("ps", "pers", "persec", "persecond")
    return " ".join(stem + ending for stem in stems for ending in endings)


NO_UNITS = Units()
TIME = Units(
    ("s", 1, "s sec secs second seconds"),
    ("ms", Fraction(1, 10**3), "ms msec millis millisecond milliseconds"),
    ("us", Fraction(1, 10**6), "us \u03bcs usec micros microsecond microseconds"),
    ("ns", Fraction(1, 10**9), "ns nsec nanos nanosecond nanoseconds"),
    ("min", 60, "min mins minute minutes"),
    ("h", 3600, "h hr hrs hour hours"),
    ("d", 86400, "d days"),
)
SIZE = Units(
    ("bytes", 8, "B byte bytes octets"),
    ("bits", 1, "bit bits"),
    ("kbytes", 8000, "kB kbyte kbytes kilobytes"),
    ("kbits", 1000, "kbit kbits kilobits"),
    (UNCLEAR, 0, "b kb kib mb mib"),
)
RATE = Units(
    ("bit/s", 1, "bps " + _per_second("bit", "bits")),
    ("kbit/s", 10**3, "kbps Kbpers " + _per_second("kbit", "kbits", "kilobits")),
    ("Mbit/s", 10**6, "mbps Mbpers " + _per_second("mbit", "mbits", "megabits")),
    ("Gbit/s", 10**9, "gbps Gbpers " + _per_second("gbit", "gbits", "gigabits")),
    ("byte/s", 8, "Bpers " + _per_second("byte", "bytes")),
    ("kbyte/s", 8 * 10**3, _per_second("kB", "KB", "kbyte", "kbytes")),
    ("Mbyte/s", 8 * 10**6, _per_second("MB", "mbyte", "mbytes")),
    (UNCLEAR, 0, "Bps GBps bpers kbpers mbpers gbpers kibpers mibpers"),
)
_METRIC = (("m", 1, "m metres meters"), ("km", 1000, "km kilometres kilometers"))
LENGTH = Units(*_METRIC)
HEIGHT = Units(*_METRIC, ("ft", Fraction(3048, 10_000), "ft feet"))
DEGREES = Units(("deg", 1, "deg degree degrees dd"))
FREQUENCY = Units(*((f"{p}Hz", 1000**n, f"{p}hz".lower()) for n, p in enumerate(["", *"kMG"])))
#: Watts and milliwatts are given in milliwatts; decibels do not scale.
POWER = Units(("W", 1000, "w watt watts"), ("mW", 1, "mw"), ("dBm", 1, "dbm"), ("dBW", 1, "dbw"))
SHARE = Units(("%", Fraction(1, 100), "percent pct"))
_ALL = (TIME, SIZE, RATE, HEIGHT, DEGREES, FREQUENCY, POWER, SHARE)


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    return any(stem == "" and unit for stem, unit in (units.split(text) for units in _ALL))


def with_unit(name: str, cell: str) -> str:
    """A column's name with the cell below it, if that is a unit which the name does not give."""
    repeated = any(units.split(name)[1] == units.split(cell)[1] is not None for units in _ALL)
    return f"{name} {cell}" if is_unit(cell) and not repeated else name
