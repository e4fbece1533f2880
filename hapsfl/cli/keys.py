"""`hapsfl keys`. The manual's tables of keys are made from the same descriptions."""

import json
import sys
import textwrap
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

_SIGNS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}


class Key(NamedTuple):
    """A scenario key in words. `default` is empty if it is unset."""

    name: str
    default: str
    allowed: str
    meaning: str


def keys(
    word: Annotated[str, typer.Argument(help="Only the keys with this in their name.")] = "",
) -> None:
    """Print the scenario keys, with their defaults, values and meanings."""
    from netsim.errors import InputError

    found = [key for key in described() if word.lower() in key.name]
    if not found:
        raise InputError(f"no key has {word!r} in its name; `hapsfl keys` lists them all")
    for name, default, allowed, meaning in found:
        head = f"{name} = {default or 'unset'}" + (f"  ({allowed})" if allowed else "")
        body = textwrap.indent(textwrap.fill(meaning, 96), "    ")
        sys.stdout.buffer.write(f"{head}\n{body}\n".replace("`", "").encode())


def described() -> list[Key]:
    """Every key, in order. One that names a file stands for that file's options too."""
    from netsim.traces.settings import TraceFile
    from scenarios.config.keys import fields
    from scenarios.config.schema import Scenario

    scenario, every, found = Scenario(), fields(Scenario), []
    defaults = scenario.values()
    for key, field in every.items():
        table, _, name = key.rpartition(".")
        if any(f"{table}.{option}" not in every for option in TraceFile.model_fields):
            found.append(describe(key, field, defaults.get(key)))
        elif name == "path":
            section, name = table.split(".")
            field = type(getattr(scenario, section)).model_fields[name]
            found.append(describe(table, field, None)._replace(allowed="a file"))
    return found


def describe(name: str, field: "FieldInfo", default: object) -> Key:
    from netsim.parts import Named
    from netsim.settings import choices

    built_in = [
        part for note in field.metadata if isinstance(note, Named) for part in note.built_in
    ]
    allowed = [f"`{choice}`" for choice in (*choices(field.annotation), *built_in)]
    allowed += ["your own"] * bool(built_in)
    allowed += [
        f"{sign} {getattr(limit, kind):g}"
        for limit in field.metadata
        for kind, sign in _SIGNS.items()
        if hasattr(limit, kind)
    ]
    shown = f"{default:g}" if isinstance(default, float) else json.dumps(default).strip('"')
    meaning = " ".join((field.description or "").split())
    return Key(name, "" if default is None else shown, ", ".join(allowed), meaning)
