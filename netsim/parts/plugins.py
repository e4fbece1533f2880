"""The user's own code in this process: `file.py:Name`, `module:Name`, or an object that is held."""

import copy
import hashlib
import importlib
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from netsim.errors import InputError
from netsim.parts import sources
from netsim.parts.digest import Digest, digest

#: Copies of the objects that were given as parts, by the text that stands for each.
_held: dict[str, Any] = {}
#: By file: the sources that it was run from, and the module that came of it.
_files: dict[Path, tuple[list[bytes], ModuleType]] = {}
#: The folders that were put on `sys.path` for those files, the latest first.
_beside: list[str] = []


def is_reference(text: str) -> bool:
    """Whether `text` names the user's own code, not a built-in."""
    source, _, name = text.rpartition(":")
    return bool(source) and name.isidentifier()


def is_object(text: str) -> bool:
    """Whether `text` stands for an object that was given from Python."""
    return bool(re.fullmatch(r"object-[0-9a-f]+:\w+", text))


def label(text: str) -> str:
    """A part's short name: a built-in's, or that of the user's class."""
    return text.rpartition(":")[2] if is_reference(text) else text


def hold(thing: Any) -> str:
    """Keep a copy of `thing` as it is now. Gives the text that stands for it."""
    name = getattr(thing, "__name__", type(thing).__name__)
    name = name if isinstance(name, str) and name.isidentifier() else "function"
    try:
        kept = copy.deepcopy(thing)
    except Exception as error:
        raise InputError(
            f"{name} cannot be copied ({type(error).__name__}: {error}), and each run needs a "
            "copy of its own; give its class in place of an instance, with `options`"
        ) from error
    _held[text := f"object-{digest(kept)[:12]}:{name}"] = kept
    return text


def load_object(reference: str, key: str) -> Any:
    """What `reference` names in this process. `key` is the scenario key that holds it.

    A file or a module of the user's runs again when it has been edited, or one that it imports.
    """
    if not is_reference(reference):
        raise InputError(f"{key}: expected 'module:name' or 'file.py:name', got {reference!r}")
    source, _, name = reference.rpartition(":")
    if is_object(reference):
        if reference not in _held:
            raise InputError(
                f"{key}: {name} was given as a Python object, which a scenario file does not hold; "
                f"give the object again, or name its class as file.py:{name}"
            )
        return _held[reference]
    try:
        module = _run_file(_path(source)) if source.endswith(".py") else _import(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: cannot load {source}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise InputError(f"{key}: {source} defines no {name!r}")
    return getattr(module, name)


@dataclass(frozen=True)
class Code:
    """All the user's code that a reference depends on."""

    file: Path | None
    """The file or module that it names."""
    modules: dict[str, Path] = field(default_factory=dict)
    """The user's own modules that it imports, however indirectly."""
    digest: str | None = None
    """Of an object, or of what a script or a notebook defined."""


def code_of(reference: str, key: str) -> Code:
    thing, source = load_object(reference, key), reference.rpartition(":")[0]
    if source.endswith(".py"):
        return Code(_path(source), _imported_by(_path(source)))
    if not (is_object(reference) or source == "__main__"):
        return Code(sources.module_file(source), sources.own_modules([source]))
    walk = Digest()
    value, modules = walk.of(thing).hex(), sources.own_modules(walk.modules)
    for name in sources.edited(modules):
        raise InputError(
            f"{key}: {modules[name]} has been edited since it was imported, so {label(reference)} "
            f"would run its old code; use importlib.reload({name}), or start Python again"
        )
    # Only a script that was started with `python -m` is a module with a file.
    return Code(None if is_object(reference) else sources.module_file(source), modules, value)


def _import(name: str) -> ModuleType:
    if sources.edited(modules := sources.own_modules([name])):
        sources.forget(modules)
    module = importlib.import_module(name)
    sources.edited(sources.own_modules([name]))  # Notes what they were imported from.
    return module


def _run_file(path: Path) -> ModuleType:
    # Not importlib: its bytecode cache misses an edit of equal length within the same second.
    code = path.read_bytes()
    _look_beside(path.parent)
    modules = _imported_by(path)
    if sources.edited(modules):
        sources.forget(modules)
    if path not in _files or _files[path][0] != _read(path, modules):
        module = ModuleType(f"hapsfl_plugin_{hashlib.sha256(bytes(path) + code).hexdigest()[:12]}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up
        exec(compile(code, path, "exec"), module.__dict__)
        sources.edited(modules := _imported_by(path))  # The file may have added to `sys.path`.
        _files[path] = _read(path, modules), module
    return _files[path][1]


def _look_beside(folder: Path) -> None:
    """Let a file import those beside it, and not their namesakes beside another part's file."""
    importlib.invalidate_caches()
    if _beside[:1] == [str(folder)] and str(folder) in sys.path:
        return
    others = [entry for entry in _beside if entry != str(folder)]
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        for other in others:
            if file.startswith(other) and (folder / file[len(other) + 1 :]).is_file():
                sys.modules.pop(name, None)
    sys.path[:] = [entry for entry in sys.path if entry not in _beside]
    _beside[:] = others if str(folder) in sys.path else [str(folder), *others]
    sys.path += _beside


def _imported_by(path: Path) -> dict[str, Path]:
    return sources.own_modules(sources.imports(path.read_bytes()))


def _read(path: Path, modules: dict[str, Path]) -> list[bytes]:
    return [file.read_bytes() for file in (path, *modules.values())]


def _path(source: str) -> Path:
    return Path(source).expanduser().resolve()
