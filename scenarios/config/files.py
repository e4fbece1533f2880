"""Finding and reading the TOML files of scenarios and studies."""

import codecs
import json
import os
import tomllib
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.config.keys import did_you_mean

SCENARIO_PRESETS = Path(__file__).parents[1] / "presets"
STUDY_PRESETS = SCENARIO_PRESETS / "studies"

_LARGEST_BYTES = 10_000_000
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def presets(folder: Path) -> dict[str, Path]:
    """The presets of one kind, by name."""
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(name: str | Path, folder: Path, base: Path | None = None) -> Path:
    """The preset of that name in `folder`, or else the file, relative to `base`."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected a preset's name or a file's path, not {name!r}")
    known = presets(folder)
    if isinstance(name, str) and name.strip().lower() in known:
        return known[name.strip().lower()]
    path = (base or Path()) / Path(name).expanduser()
    for candidate in (path, Path(f"{path}.toml")):
        if os.path.isfile(candidate):  # noqa: PTH113 - Path.is_file raises on an overlong name.
            return candidate.resolve()
    is_study = folder == STUDY_PRESETS
    if str(name).lower() in presets(SCENARIO_PRESETS if is_study else STUDY_PRESETS):
        kind, command = ("scenario", "run") if is_study else ("study", "study")
        raise InputError(f"{name} is a {kind}; start it with `hapsfl {command} {name}`")
    if os.path.isdir(path):  # noqa: PTH112
        inside = "study.toml" if is_study else "scenario.toml"
        raise InputError(
            f"{name} is a folder; to continue its results, name its {inside} and --out"
        )
    hint = did_you_mean(str(name), list(known)) or f"; the presets are {', '.join(known)}"
    raise InputError(f"{name} is neither a preset nor a file{hint}")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, however an editor encoded it and ended its lines."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path}: over {_LARGEST_BYTES:,} bytes is too large for settings")
    text = data.decode(_encoding(data), "replace").replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = tomllib.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; write a path with / or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    # A legacy code page does no harm in a comment. In a value, we would have to guess which it is.
    if "\ufffd" in json.dumps(table, ensure_ascii=False, default=str):
        raise InputError(f"{path} has letters in an unknown encoding; save it as UTF-8")
    return table


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
