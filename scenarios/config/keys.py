"""Dotted keys such as `round.deadline_s`: from nested tables, and into checked settings."""

import hashlib
import re
import tomllib
from collections.abc import Mapping
from difflib import SequenceMatcher, get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from netsim.errors import InputError
from netsim.parts.plugins import is_reference
from netsim.settings import Settings, choices

_S = TypeVar("_S", bound=Settings)

#: Keys whose value may be `file.py:Name`.
CODE_KEYS = ("selection.policy", "training.model")
#: The one table whose keys are the user's own.
_OPTIONS = "selection.options"
_LONGEST_SUFFIX = 120


@cache
def fields(schema: type[Settings]) -> dict[str, FieldInfo]:
    """Every key of a schema, in order."""
    found: dict[str, FieldInfo] = {}
    for name, field in schema.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        table = next((k for k in kinds if isinstance(k, type) and issubclass(k, Settings)), None)
        if table:
            found |= {f"{name}.{key}": inner for key, inner in fields(table).items()}
        else:
            found[name] = field
    return found


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, with the value read as TOML or, failing that, as a plain word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: expected KEY=VALUE, as in round.deadline_s=6")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        is_number = re.fullmatch(r"-?(\.\d+|\d+\.)", value)
        return key, float(value) if is_number else value


def flatten(
    schema: type[Settings], table: Mapping[str, Any], base: Path | None = None, prefix: str = ""
) -> dict[str, Any]:
    """A table's values by dotted key, with paths made absolute from the folder `base`."""
    known, flat = fields(schema), {}
    for name, value in table.items():
        key = f"{prefix}{name}"
        value = value.item() if isinstance(value, np.generic) else value
        if key.startswith(f"{_OPTIONS}."):
            flat[key] = value
        elif isinstance(value, Mapping) and (key not in known or key == _OPTIONS):
            flat |= flatten(schema, value, base, f"{key}.")
        elif key in known:
            flat[key] = _anchored(key, value, base or Path())
        elif f"{key}.path" in known and key != "data":  # A file may be named without its table.
            flat[f"{key}.path"] = _anchored(f"{key}.path", value, base or Path())
        else:
            raise InputError(_unknown(key, list(known)))
    return flat


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later values win. Clearing a file also clears the options that went with it."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            if key.endswith(".path") and key != "data.path" and value is None:
                table = key.removesuffix("path")
                merged = {k: v for k, v in merged.items() if not k.startswith(table)}
            else:
                merged[key] = value
    return merged


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """The tables that dotted keys stand for."""
    root: dict[str, Any] = {}
    for key, value in flat.items():
        *tables, name = key.split(".", 2 if key.startswith(f"{_OPTIONS}.") else -1)
        table = root
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return root


def build(schema: type[_S], flat: Mapping[str, Any]) -> _S:
    """Checked settings, or an error that names the first bad key."""
    try:
        return schema.model_validate(nest(flat))
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0], fields(schema))) from None


def suffix(changes: Mapping[str, Any]) -> str:
    """Changed keys, as the readable end of a name."""
    words = []
    for key, value in sorted(changes.items()):
        if (key, value) == ("training.enabled", False):
            words.append("-no-train")
        else:
            shown = Path(value).name if isinstance(value, str) else str(value).lower()
            words.append(f"-{key}={shown}")
    text = "".join(words)
    if len(text) <= _LONGEST_SUFFIX:
        return text
    return f"{text[: _LONGEST_SUFFIX - 9]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def did_you_mean(word: str, names: list[str]) -> str:
    """The end of a message about a word that is not among the names."""
    return "".join(f"; did you mean {m}?" for m in get_close_matches(word.lower(), names, 1))


def _anchored(key: str, value: Any, base: Path) -> Any:
    if key.endswith(".path") and isinstance(value, str | Path):
        return None if str(value).lower() == "none" else _absolute(value, base)
    if key in CODE_KEYS and isinstance(value, str) and is_reference(value):
        source, _, name = value.rpartition(":")
        return f"{_absolute(source, base)}:{name}" if source.endswith(".py") else value
    return value


def _absolute(path: str | Path, base: Path) -> str:
    try:
        return str((base / Path(path).expanduser()).resolve())
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{str(path)!r} is no usable path: {error}") from None


def _unknown(key: str, known: list[str]) -> str:
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return f"{key} is a table, not a value; it has keys such as {inside[0]}"

    def likeness(name: str) -> float:
        whole = SequenceMatcher(None, key.lower(), name).ratio()
        last = SequenceMatcher(None, key.lower().split(".")[-1], name.split(".")[-1]).ratio()
        return whole + last

    nearest = max(known, key=likeness)
    hint = f"did you mean {nearest}?" if likeness(nearest) > 1.1 else "docs/scenarios.md lists them"
    return f"unknown key {key}; {hint}"


def _explain(error: Any, known: Mapping[str, FieldInfo]) -> str:
    place = ".".join(map(str, error["loc"]))
    key = next((name for name in known if f"{place}.".startswith(f"{name}.")), place)
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
        starts_with_key = f"{key}.{message.split()[0]}" in known or (
            f"{key}.{message.split()[0]}.path" in known
        )
        return f"{key}.{message}" if starts_with_key else f"{key}: {message}" if key else message
    value, message = error["input"], error["msg"].replace("Input should", "it should")
    names = (
        [c for c in choices(known[key].annotation) if isinstance(c, str)] if key in known else []
    )
    return f"{key} = {value!r}: {message}{did_you_mean(str(value), names)}"
