"""The user's code on its way to another process, which may share no files with this one."""

import atexit
import copy
import functools
import hashlib
import io
import os
import pickle
import platform
import shutil
import sys
import tempfile
import threading
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from netsim.errors import InputError
from netsim.parts import plugins, sources

_TOKEN = uuid.uuid4().hex
_KEY = "\0"  # Stands for the scenario key, which only the receiver knows.


@dataclass(frozen=True, eq=False)
class Parcel:
    """All that another process needs to load one reference. Paths are text, for any system."""

    sender: tuple[str, int, str]
    marks: dict[str, str] = field(default_factory=dict)
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    """By its place under a folder on `sys.path`: where each file is at home, and its content."""
    pickled: bytes | None = None
    """An object, or what a script or a notebook defined."""
    fault: str | None = None
    """Why it could not be packed."""


_arrived: dict[str, Parcel] = {}
#: Threads send to several workers at once, and packing changes what belongs to the whole process:
#: `sys.path`, the loaded modules, and the list of those that cloudpickle sends by value.
_PACKING = threading.RLock()


def pack(reference: str) -> Parcel:
    if reference in _arrived:
        return _arrived[reference]
    try:
        with _PACKING:
            code = plugins.code_of(reference, _KEY)
            pickled = _pickled(reference) if code.digest else None
    except InputError as error:
        return Parcel(_here(), fault=str(error))
    files = {_place(name, file): file for name, file in code.modules.items()}
    if code.file and reference.rpartition(":")[0].endswith(".py"):
        files[code.file.name] = files.pop(code.file.name, code.file)  # It comes last.
    contents = {place: (str(file), file.read_bytes()) for place, file in files.items()}
    return Parcel(_here(), _marks(code), contents, pickled)


def receive(reference: str, parcel: Parcel) -> None:
    """Note a parcel. Nothing in it runs until the part is loaded."""
    if parcel.sender != _here():
        _arrived[reference] = parcel


def hold(thing: Any) -> str:
    """The text that stands for an object of this process."""
    _arrived.pop(text := plugins.hold(thing), None)
    return text


def can_travel(reference: str) -> bool:
    """Whether a part can be sent to other processes. Code that reads a global lock cannot."""
    return not plugins.is_reference(reference) or pack(reference).fault is None


def load_object(reference: str, key: str) -> Any:
    """What `reference` names, here or where it came from. An object is a copy of its own."""
    parcel = _arrived.get(reference)
    source, _, name = reference.rpartition(":")
    by_value = source == "__main__" or plugins.is_object(reference)
    if parcel is None or (parcel.fault and not by_value):
        thing = plugins.load_object(reference, key)
        return copy.deepcopy(thing) if plugins.is_object(reference) else thing
    if parcel.fault:
        raise InputError(parcel.fault.replace(_KEY, key))
    folder = _unpack(parcel)
    if parcel.pickled is None:
        moved = folder and source.endswith(".py") and folder / list(parcel.files)[-1]
        return plugins.load_object(f"{moved}:{name}" if moved else reference, key)
    try:
        return pickle.loads(parcel.pickled)
    except Exception as error:
        raise InputError(
            f"{key}: a worker cannot load {name}: {type(error).__name__}: {error}"
        ) from error


def marks(reference: str, key: str) -> dict[str, str]:
    """The hashes of all the code that a reference depends on, by what follows the key."""
    parcel = _arrived.get(reference)
    if parcel and not parcel.fault and (parcel.pickled or not _at_home(parcel)):
        return parcel.marks
    load_object(reference, key)
    return _marks(plugins.code_of(reference, key))


def _marks(code: plugins.Code) -> dict[str, str]:
    files = {f" imports {name}": file for name, file in code.modules.items() if file != code.file}
    if code.file:
        files = {"": code.file} | files
    found = {name: hashlib.sha256(file.read_bytes()).hexdigest() for name, file in files.items()}
    return found | ({" code": code.digest} if code.digest else {})


class _Pickler(cloudpickle.Pickler):
    """Also sends the cached functions of a script, which cloudpickle looks for by name."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, str) and plugins.is_reference(thing):
            return str, (str(thing),)  # A part may read the very scenario that names it.
        if isinstance(thing, functools._lru_cache_wrapper) and thing.__module__ == "__main__":
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, functools.cached_property):
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _pickled(reference: str) -> bytes:
    # No other process can import a module that was made from a file.
    made = [module for name, module in list(sys.modules.items()) if "hapsfl_plugin_" in name]
    for module in made:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump(plugins.load_object(reference, _KEY))
        return buffer.getvalue()
    except Exception as error:
        raise InputError(
            f"{_KEY}: {plugins.label(reference)} cannot be sent to a worker "
            f"({type(error).__name__}: {error}); put it in a file, or use one worker"
        ) from error
    finally:
        for module in made:
            cloudpickle.unregister_pickle_by_value(module)


def _unpack(parcel: Parcel) -> Path | None:
    """Make the parcel's modules importable. Gives the folder of their copies, if any are needed."""
    homes = {place: Path(home) for place, (home, _) in parcel.files.items()}
    if not _at_home(parcel):
        return _copied(tuple((place, content) for place, (_, content) in parcel.files.items()))
    modules = {_module(place): file for place, file in homes.items()}
    for place, file in homes.items():
        if not sources.module_file(_module(place)):
            sys.path += {str(file.parents[place.count("/")])} - set(sys.path)
    if sources.edited(modules):
        sources.forget(modules)
    return None


def _copied(files: tuple[tuple[str, bytes], ...]) -> Path:
    folder = _written(files)
    if sys.path[0] != str(folder):
        sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    ours = {_module(place): folder / place for place, _ in files}
    loaded = {name: getattr(sys.modules.get(name), "__file__", None) for name in ours}
    sources.forget({name: file for name, file in ours.items() if loaded[name] != str(file)})
    return folder


@functools.cache
def _written(files: tuple[tuple[str, bytes], ...]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="hapsfl-parts-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for place, content in files:
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        (folder / place).write_bytes(content)
    return folder


def _at_home(parcel: Parcel) -> bool:
    """Whether to use the files where they are, so that they find their data beside them."""
    files = [(Path(home), content) for home, content in parcel.files.values()]
    same_host = parcel.sender[0] == platform.node()
    return all(f.is_file() and (same_host or f.read_bytes() == content) for f, content in files)


def _place(module: str, file: Path) -> str:
    return module.replace(".", "/") + ("/__init__.py" if file.stem == "__init__" else ".py")


def _module(place: str) -> str:
    return place.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _here() -> tuple[str, int, str]:
    return platform.node(), os.getpid(), _TOKEN
