"""Load the user's own code from a `module:name` or `file.py:Name` reference."""

import functools
import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from netsim.errors import InputError


def is_reference(text: str) -> bool:
    """Whether `text` has the form `module:name` or `file.py:Name`."""
    source, _, name = text.rpartition(":")
    return bool(source) and name.isidentifier()


def load_object(reference: str, key: str) -> Any:
    """What `reference` names. `key` is the scenario key that holds it, for error messages.

    A file is run once, and again when its content changes. A module is imported as usual.
    """
    if not is_reference(reference):
        raise InputError(f"{key}: expected 'module:name' or 'file.py:name', got {reference!r}")
    source, _, name = reference.rpartition(":")
    try:
        if source.endswith(".py"):
            path = Path(source).expanduser().resolve()
            module = _run_file(path, path.read_bytes())
        else:
            module = importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: cannot load {source}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise InputError(f"{key}: {source} defines no {name!r}")
    return getattr(module, name)


@functools.cache
def _run_file(path: Path, code: bytes) -> ModuleType:
    # Not importlib: its bytecode cache misses an edit of equal length within the same second.
    digest = hashlib.sha256(bytes(path) + code).hexdigest()[:12]
    module = ModuleType(f"hapsfl_plugin_{digest}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up here
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # It may import the files beside it.
    exec(compile(code, path, "exec"), module.__dict__)
    return module
