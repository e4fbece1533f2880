"""A hash of any Python object, with the code that it runs, which is the same in every process.

A pickle will not do: it holds addresses, the order of sets, and the names of notebook cells.
"""

import copyreg
import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from netsim.parts.sources import is_own_file, module_file

_SCRIPTS = ("__main__", "__mp_main__")


def digest(value: Any) -> str:
    """The hash of a value's data, and of its code where no importable module holds that."""
    return Digest().of(value).hex()


class Digest:
    """Code in a module counts by name, and the module is noted.

    Code in a script or a notebook counts by its bytecode and the globals that it reads. So a
    comment, or an edit elsewhere in the script, changes nothing.
    """

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._known: dict[int, tuple[Any, bytes]] = {}  # A value that is held keeps its id.

    def of(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, complex) or isinstance(value, str):
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"a cycle"
            total = hashlib.sha256(type(value).__name__.encode())
            for piece in self._pieces(value):
                total.update(piece if type(piece) is bytes else self.of(piece))
            self._known[id(value)] = value, total.digest()
        return self._known[id(value)][1]

    def _pieces(self, value: Any) -> Iterator[Any]:
        kind = type(value)
        if kind is bytes:
            yield value
        elif kind in (list, tuple):
            yield from map(self.of, value)
        elif kind in (dict, MappingProxyType):
            yield from value.items()
        elif kind in (set, frozenset):
            yield from sorted(map(self.of, value))
        elif kind in (np.ndarray, np.memmap):
            yield str(value.dtype), value.shape
            flat = value.ravel()
            yield flat.tolist() if flat.dtype.hasobject else hashlib.sha256(flat.view("B")).digest()
        elif isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            yield value.__name__
        elif isinstance(value, type):
            yield from self._class(value)
        elif kind is FunctionType:
            yield from self._function(value)
        elif kind is CodeType:
            yield value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif kind is MethodType:
            yield value.__func__, value.__self__
        elif kind is property:
            yield value.fget, value.fset
        elif inspect.getattr_static(value, "__wrapped__", None):  # staticmethod, functools.cache
            yield value.__wrapped__
        else:
            yield kind, _content(value)

    def _class(self, kind: type) -> Iterator[Any]:
        yield kind.__qualname__
        module = sys.modules.get(kind.__module__)
        path = kind.__qualname__.split(".")
        is_current = functools.reduce(lambda at, name: getattr(at, name, None), path, module)
        if _is_library(kind.__module__) or (is_current is kind and _importable(kind.__module__)):
            yield module
            return
        yield kind.__bases__
        for name, member in vars(kind).items():
            # Python and libraries keep their own notes on a class, and add some as it is used.
            if not name.startswith("__") or isinstance(member, FunctionType | staticmethod):
                yield name, member

    def _function(self, function: FunctionType) -> Iterator[Any]:
        scope = function.__globals__
        name = scope.get("__name__", "__main__")
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            try:
                yield (cell.cell_contents,)
            except ValueError:
                yield "not yet assigned"
        if _is_library(name):
            yield name, function.__qualname__
            return
        yield function.__code__
        if _importable(name) and vars(sys.modules[name]) is scope:
            yield sys.modules[name]
            return
        base = ""
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                yield step.argval, scope[step.argval]
            elif step.opname == "IMPORT_NAME":
                self.modules.add(base := step.argval)
            elif step.opname == "IMPORT_FROM":
                self.modules.add(f"{base}.{step.argval}")


def _content(value: Any) -> Any:
    """What pickle would keep of an object. An open file or a lock has nothing to compare."""
    try:
        if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # A torch tensor.
            tensor = value.detach().cpu()
            numbers = (tensor.float() if "bfloat" in str(tensor.dtype) else tensor).numpy()
            return str(tensor.dtype), value.requires_grad, numbers
        if isinstance(value, set | frozenset):
            return set(value)
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return reduced
    return [list(item) if isinstance(item, Iterator) else item for item in reduced]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_library(name: str) -> bool:
    if name in _SCRIPTS:
        return False
    module = sys.modules.get(name) or sys.modules.get(name.partition(".")[0])
    file = getattr(module, "__file__", None)
    return module is not None and not (file and is_own_file(file))


def _importable(name: str) -> bool:
    return name not in _SCRIPTS and name in sys.modules and module_file(name) is not None
