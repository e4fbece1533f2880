"""A Flower app's folder: its `pyproject.toml`, its code and its two components."""

import difflib
import hashlib
import importlib
import os
import pkgutil
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp

from hapsfl import InputError

_COMPONENTS = {"serverapp": ServerApp, "clientapp": ClientApp}


class Project:
    """`changes` replace values of the app's `[tool.flwr.app.config]`."""

    def __init__(self, folder: str | Path, changes: Mapping[str, Any]) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self._file = self.folder / "pyproject.toml"
        try:
            table = _flat(tomllib.loads(self._file.read_text("utf-8-sig")))
        except OSError as error:
            raise InputError(
                f"cannot read {self._file}: {error.strerror}; name the folder of a Flower app"
            ) from None
        except ValueError as error:
            raise InputError(f"{self._file} is not valid TOML: {error}") from None
        self.name = str(table.get("project.name", self.folder.name))
        self._references = {name: self._reference(table, name) for name in _COMPONENTS}
        prefix = "tool.flwr.app.config."
        config = {k.removeprefix(prefix): v for k, v in table.items() if k.startswith(prefix)}
        self.changes = _flat(changes)
        for key in self.changes.keys() - config.keys():
            near = difflib.get_close_matches(key, config, 1)
            hint = f"did you mean {near[0]}?" if near else f"it has {', '.join(config) or 'none'}"
            raise InputError(f"the app's run config has no key {key}; {hint}")
        self.run_config = config | self.changes
        for key, value in self.run_config.items():
            if not isinstance(value, bool | int | float | str):
                raise InputError(f"run config {key} = {value!r} should be a number, text or bool")

    def digest(self) -> str:
        """Of its Python files and its `pyproject.toml`, wherever the folder is."""
        total = hashlib.sha256()
        for path in (self._file, *self._sources()):
            total.update(path.relative_to(self.folder).as_posix().encode(errors="replace"))
            total.update(hashlib.sha256(path.read_bytes()).digest())
        return total.hexdigest()

    def mentions(self, word: str) -> bool:
        return any(word.encode() in path.read_bytes() for path in (self._file, *self._sources()))

    @contextmanager
    def loaded(self) -> Iterator[tuple[ServerApp, ClientApp]]:
        """Imported afresh and forgotten afterwards, so no run sees the globals of another."""
        packages = {text.partition(":")[0].partition(".")[0] for text in self._references.values()}
        hidden = {n: sys.modules.pop(n) for n in list(sys.modules) if n.split(".")[0] in packages}
        before, sources = set(sys.modules), set(map(str, self._sources()))
        sys.path.insert(0, str(self.folder))
        importlib.invalidate_caches()
        try:
            yield self._load("serverapp"), self._load("clientapp")
        finally:
            sys.path.remove(str(self.folder))
            for name in set(sys.modules) - before:
                file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
                if name.split(".")[0] in packages or file in sources:
                    del sys.modules[name]
            sys.modules.update(hidden)

    def _reference(self, table: Mapping[str, Any], name: str) -> str:
        text = table.get(f"tool.flwr.app.components.{name}")
        if not (isinstance(text, str) and all(text.partition(":"))):
            raise InputError(
                f'{self._file} needs {name} = "module:object" under [tool.flwr.app.components]'
            )
        return text

    def _load(self, name: str) -> Any:
        text, kind = self._references[name], _COMPONENTS[name]
        try:
            component = pkgutil.resolve_name(text)
        except (ImportError, AttributeError) as error:
            hint = "; install the app's dependencies, but flwr without [simulation]"
            raise InputError(
                f'cannot load {name} = "{text}": {error}{hint * isinstance(error, ImportError)}'
            ) from error
        if not isinstance(component, kind):
            raise InputError(
                f'{name} = "{text}" is a {type(component).__name__}, not a {kind.__name__}'
            )
        return component

    def _sources(self) -> Iterator[Path]:
        """Hidden folders and virtual environments are not the app's."""
        for folder, folders, files in os.walk(self.folder):
            inner = (Path(folder, name) for name in folders if not name.startswith("."))
            folders[:] = sorted(path.name for path in inner if not (path / "pyvenv.cfg").exists())
            paths = (Path(folder, name) for name in sorted(files) if name.endswith(".py"))
            yield from filter(Path.is_file, paths)


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
