"""One interface for all that a checkpoint saves."""

import inspect
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np

from netsim.records import Outcome
from netsim.settings import Settings

_Method = TypeVar("_Method", bound=Callable[..., Any])
_FACTORIES = (int, float, list, dict, set)


class Stateful:
    """Something whose future depends only on its settings and on the attributes in `saved`.

    Each of them is plain data, or has `state` and `restore` methods of its own.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in self.saved}
        return {name: p.state() if hasattr(p, "state") else p for name, p in parts.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.saved:
            if hasattr(part := getattr(self, name), "restore"):
                part.restore(state[name])
            else:
                setattr(self, name, state[name])


def default(method: _Method) -> _Method:
    """Marks a base class's method as one that a part has not written itself."""
    method.is_default = True  # type: ignore[attr-defined]
    return method


def attributes(thing: Any) -> dict[str, Any]:
    """An object's attributes, but for settings and functions."""
    slots = [name for kind in type(thing).__mro__ for name in vars(kind).get("__slots__", ())]
    found = {name: getattr(thing, name) for name in slots if hasattr(thing, name)}
    return {
        name: value
        for name, value in (found | getattr(thing, "__dict__", {})).items()
        if not (name.startswith("__") or isinstance(value, Settings) or inspect.isroutine(value))
    }


def unsavable(value: Any) -> tuple[str, str] | None:
    """The dotted place and the type of the first thing in `value` that is not plain data."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, Outcome):
        return None
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
        return None
    if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
        return None
    if kind in (list, tuple, set, frozenset, deque):
        return next(filter(None, map(unsavable, value)), None)
    is_mapping = kind is defaultdict and value.default_factory in _FACTORIES
    if not (is_mapping or kind in (dict, Counter, OrderedDict)):
        return "", kind.__name__
    for key, item in value.items():
        if problem := unsavable(key) or unsavable(item):
            return f"{key}.{problem[0]}".rstrip("."), problem[1]
    return None
