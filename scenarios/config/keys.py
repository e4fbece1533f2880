"""Dotted keys such as `round.deadline_s`: from nested tables, and into checked settings."""

import hashlib
import re
import tomllib
from collections.abc import Mapping
from difflib import SequenceMatcher, get_close_matches
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import numpy as np
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from netsim.errors import InputError
from netsim.parts import Named, is_object, is_reference, label, refer
from netsim.settings import Settings, choices

_S = TypeVar("_S", bound=Settings)

#: The table whose keys are those of a scenario again.
LABELS_FROM = "labels_from"
_LONGEST_SUFFIX = 120
#: The share of letters that two words have in common, if one is taken to be a slip for the other.
_NEAR, _NEAR_ELSEWHERE = 0.78, 0.85
_WHERE_LISTED = "`hapsfl keys` lists them"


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


@lru_cache(maxsize=4096)
def options_table(schema: type[Settings], key: str) -> str | None:
    """The table that holds `key`, if it is one whose keys are the user's own."""
    return next((name for name in _free_tables(schema) if key.startswith(f"{name}.")), None)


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
    known = fields(schema)
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = f"{prefix}{name}"
        value = value.item() if isinstance(value, np.generic) else value
        table_name = options_table(schema, key)
        if table_name == LABELS_FROM:
            inner = flatten(schema, {key.removeprefix(f"{LABELS_FROM}."): value}, base)
            flat |= {f"{LABELS_FROM}.{k}": "none" if v is None else v for k, v in inner.items()}
        elif table_name:
            flat[key] = value
        elif key in known and Named.marks(known[key]):
            flat[key] = _anchored_code(refer(value), base or Path())
        elif isinstance(value, Mapping) and (key not in known or key in _free_tables(schema)):
            flat |= flatten(schema, value, base, f"{key}.")
        elif key in known:
            flat[key] = _anchored(value, base or Path()) if key.endswith(".path") else value
        elif f"{key}.path" in known and key != "data":  # A file may be named without its table.
            flat[f"{key}.path"] = _anchored(value, base or Path())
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
        free = re.match(rf"({LABELS_FROM}|\w+\.\w*options)\.", key)  # Its own keys may hold dots.
        *tables, name = key.split(".", free[0].count(".") if free else -1)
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


def changed(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's values with these changes, and a name and a description that are still true."""
    labels = {"name": f"{values['name']}{suffix(changes)}"}
    news = [
        f"{key} = {_shown(value)}"
        for key, value in changes.items()
        if value != values.get(key) and not key.startswith(("name", "export.", LABELS_FROM))
    ]
    if news and values.get("description"):
        labels["description"] = f"{values['name']}, with {', '.join(news)}"
    return merge(values, labels, changes)


def suffix(changes: Mapping[str, Any]) -> str:
    """Changed keys, as the readable end of a name."""
    words = []
    for key, value in sorted(changes.items()):
        if (key, value) == ("training.enabled", False):
            words.append("-no-train")
        else:
            words.append(f"-{key}={_shown(value)}")
    text = "".join(words)
    if len(text) <= _LONGEST_SUFFIX:
        return text
    return f"{text[: _LONGEST_SUFFIX - 9]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def did_you_mean(word: str, names: list[str]) -> str:
    """The end of a message about a word that is not among the names."""
    return "".join(f"; did you mean {m}?" for m in get_close_matches(word.lower(), names, 1))


@cache
def _free_tables(schema: type[Settings]) -> tuple[str, ...]:
    return tuple(k for k, field in fields(schema).items() if get_origin(field.annotation) is dict)


def _shown(value: Any) -> str:
    if not isinstance(value, str):
        return str(value).lower()
    return label(value) if is_object(value) else Path(value).name


def _anchored(value: Any, base: Path) -> Any:
    if not isinstance(value, str | Path):
        return value
    return None if str(value).lower() == "none" else _absolute(value, base)


def _anchored_code(value: Any, base: Path) -> Any:
    if not (isinstance(value, str) and is_reference(value)):
        return value
    source, _, name = value.rpartition(":")
    return f"{_absolute(source, base)}:{name}" if source.endswith(".py") else value


def _absolute(path: str | Path, base: Path) -> str:
    try:
        return str((base / Path(path).expanduser()).resolve())
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{str(path)!r} is no usable path: {error}") from None


def _unknown(key: str, known: list[str]) -> str:
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return f"{key} is a table, not a value; it has keys such as {inside[0]}"

    hint = " or ".join(_nearest_keys(key.lower(), known))
    return f"unknown key {key}; " + (f"did you mean {hint}?" if hint else _WHERE_LISTED)


def _nearest_keys(key: str, known: list[str]) -> list[str]:
    """Those that `key` is with a slip of the pen, with words left out, or in another table."""
    table, _, word = key.rpartition(".")

    def likeness(name: str) -> float:
        own_table, _, own_word = name.rpartition(".")
        alike = SequenceMatcher(None, word, own_word).ratio()
        in_place = bool(table) and SequenceMatcher(None, table, own_table).ratio() >= _NEAR
        shortened = own_word.startswith(f"{word}_") or (in_place and word in own_word.split("_"))
        run_together = SequenceMatcher(None, key, name).ratio() >= 0.9 and not in_place
        if alike >= (_NEAR if in_place else _NEAR_ELSEWHERE) or shortened or run_together:
            return alike + in_place + run_together
        return 0

    scores = {name: likeness(name) for name in known}
    best = max(scores.values())
    nearest = [name for name in known if scores[name] == best > 0]
    is_sure = any(name.endswith(f".{word}") for name in nearest)
    namesakes = [] if is_sure else [name for name in known if name.endswith(f".{word}")]
    return [*nearest, *namesakes][:3]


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
