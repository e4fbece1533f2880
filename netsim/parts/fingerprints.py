"""Noticing that the user's code has changed since a run began."""

from collections.abc import Mapping

from pydantic import BaseModel

from netsim.parts.naming import references
from netsim.parts.shipping import marks


def fingerprints(settings: BaseModel) -> dict[str, str]:
    """Hashes of all the user's code that the settings' parts depend on.

    Under a part's key is that of the file that it names. `<key> code` is that of an object, or of
    what a script or a notebook defined, and `<key> imports <module>` that of a local module.
    """
    return {
        key + what: value
        for key, reference in references(settings).items()
        for what, value in marks(str(reference), key).items()
    }


def changed_input(stored: Mapping[str, str], now: Mapping[str, str]) -> str | None:
    """The first of a run's inputs that differs.

    Version 0.1.0 stored the hashes of named files alone, and its runs are held to no more. A later
    run loses nothing by that: no import is added without a change to what imports it.
    """
    for entry in {**now, **stored}:
        is_new_kind = entry not in stored and " " in entry
        if stored.get(entry) != now.get(entry) and not is_new_kind:
            return entry
    return None


def describe_input(entry: str) -> str:
    """An input, as the subject of "... has changed"."""
    match entry.split():
        case [key, "imports", module]:
            return f"the module {module}, which {key} imports,"
        case [key, "code"]:
            return f"the code of {key}, or a global variable that it reads,"
    return f"the file of {entry}"
