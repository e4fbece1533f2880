"""The user's own modules: which ones some code imports, and whether they were edited since."""

import ast
import functools
import importlib.util
import struct
import sys
import sysconfig
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_OURS = ("netsim", "fl", "scenarios", "hapsfl")
_STARTED_S = time.time()
#: By module: its spec, which a reload replaces, and the source that it was imported from.
_imported: dict[str, tuple[object, bytes]] = {}


@functools.cache
def is_own_file(path: str) -> bool:
    """Whether a file is neither Python's, nor an installed package's, nor one of hapsfl's."""
    file, root = Path(path).resolve(), Path(__file__).resolve().parents[2]
    others = (Path(sysconfig.get_path("stdlib")).resolve(), *(root / name for name in _OURS))
    return not (
        path.startswith("<frozen")
        or {"site-packages", "dist-packages"} & set(file.parts)
        or any(file.is_relative_to(folder) for folder in others)
    )


def module_file(name: str) -> Path | None:
    """The file that importing `name` would run. Nothing is imported."""
    top, *inner = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    file = Path(spec.origin) if spec.has_location and spec.origin else None
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    for step in inner:
        files = (f for d in folders for f in (d / step / "__init__.py", d / f"{step}.py"))
        file = next((f for f in files if f.is_file()), None)
        folders = [folder / step for folder in folders]
    return file


def own_modules(names: Iterable[str]) -> dict[str, Path]:
    """Those of the modules that are the user's own, with all such that they import in turn."""
    found: dict[str, Path] = {}
    waiting, seen = list(names), {"", "__main__"}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        file = module_file(name)
        if file and file.suffix == ".py" and file.is_file() and is_own_file(str(file)):
            found[name] = file
            waiting += imports(file.read_bytes(), name if file.stem == "__init__" else parent)
    return dict(sorted(found.items()))


@functools.lru_cache(256)
def imports(source: bytes, package: str = "") -> tuple[str, ...]:
    """All that a source file may import, inside functions too. Not every name is a module's."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError):  # Importing it gives the better message.
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import():
                    names += [alias.name for alias in node.names]
                case ast.ImportFrom():
                    with suppress(ImportError):
                        relative = "." * node.level + (node.module or "")
                        base = importlib.util.resolve_name(relative, package)
                        names += [f"{base}.{alias.name}" for alias in node.names]
                case ast.Call(
                    ast.Attribute(attr="import_module") | ast.Name("import_module" | "__import__"),
                    [ast.Constant(str(name)), *_],
                ):
                    names.append(name)
    return tuple(names)


def edited(modules: dict[str, Path]) -> list[str]:
    """Those whose file is no longer the code that this process imported."""
    names = []
    for name, file in modules.items():
        if (module := sys.modules.get(name)) is None:
            continue
        source = file.read_bytes()
        if name not in _imported or _imported[name][0] is not module.__spec__:
            _imported[name] = module.__spec__, b"\0" if _newer_than_bytecode(file) else source
        if _imported[name][1] != source:
            names.append(name)
    return names


def forget(modules: dict[str, Path]) -> None:
    """Have the next import read these files again."""
    for name, file in modules.items():
        package, _, last = name.rpartition(".")
        if sys.modules.pop(name, None) and package in sys.modules:
            vars(sys.modules[package]).pop(last, None)
        with suppress(OSError):  # Bytecode hides an edit of equal length within the same second.
            _bytecode(file).unlink()
    importlib.invalidate_caches()


def _newer_than_bytecode(file: Path) -> bool:
    """Of a module imported before we first looked, only its bytecode tells what it was then."""
    now = file.stat()
    if sys.dont_write_bytecode or now.st_mtime < _STARTED_S:
        return False
    try:
        flags, *then = struct.unpack("<4xIII", _bytecode(file).read_bytes()[:16])
    except (OSError, struct.error):
        return False
    return not flags and then != [int(now.st_mtime) % 2**32, now.st_size]


def _bytecode(file: Path) -> Path:
    return Path(importlib.util.cache_from_source(str(file)))
