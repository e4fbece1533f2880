"""A part at work: made afresh for a run, checked, called, saved, and blamed for its faults."""

import copy
import functools
import inspect
import logging
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from netsim.errors import InputError, RunError
from netsim.parts.digest import digest
from netsim.parts.naming import refer
from netsim.parts.plugins import label
from netsim.parts.shipping import load_object
from netsim.parts.sources import is_own_file
from netsim.parts.state import attributes, unsavable

_log = logging.getLogger(__name__)

_NO_RESTORE = "has no restore(state) to take back what its state() gives"


class PartError(InputError):
    """A fault in a part. The message names its key and shows the line of the user's code."""


@contextmanager
def blame(key: str, reference: str, what: str) -> Iterator[None]:
    """Turn an exception into a `PartError`, as in "<key>: <Name> <what>: <the exception>"."""
    try:
        yield
    except (PartError, RunError):
        raise
    except (Exception, SystemExit) as error:
        stack = traceback.extract_tb(error.__traceback__)
        own = [f for f in stack if is_own_file(f.filename) and f.filename != "<string>"]
        place = f" ({own[-1].filename}, line {own[-1].lineno}: {own[-1].line})" if own else ""
        raise PartError(
            f"{key}: {label(reference)} {what}: {type(error).__name__}: {error!s:.1000}{place}"
        ) from error


class Part:
    """What a key names. It needs no base class, only the `methods`, as in "select(view)".

    A class or a factory is called with the `options`. An instance is copied, so the user's own is
    never changed. A function that takes arguments stands for the first of the methods.
    """

    def __init__(
        self,
        key: str,
        value: Any,
        options: Mapping[str, Any] | None = None,
        *,
        methods: Sequence[str],
        built_in: Mapping[str, Callable[..., Any] | str] | None = None,
        options_key: str | None = None,
    ) -> None:
        self.key, self._reference = key, refer(value)
        self._options_key = options_key or f"{key.partition('.')[0]}.options"
        self.name = label(self._reference)
        self.is_built_in = self._reference in (built_in or {})
        source = (built_in or {}).get(self._reference, self._reference)
        thing = load_object(source, key) if isinstance(source, str) else source
        names = [method.partition("(")[0] for method in methods]
        self._function: dict[str, Callable[..., Any]] = {}
        self.target = self._made(thing, dict(options or {}), names[0])
        for name, method in zip(names, methods, strict=True):
            if not self.has(name):
                raise self.fault(f"has no {method if '(' in method else f'{name}()'} method")
            arguments = re.findall(r"\w+", method)[1:]
            if arguments and not _takes(self._method(name), *arguments):
                raise self.fault(f"has a method {name} that cannot be called as {method}")
        self._fixed, self._has_warned = self._unsavable(), False

    def start(self, setup: Any) -> None:
        """Call its `start`, if it has one. What that leaves counts as part of a fresh one."""
        if self.has("start"):
            self.call("start", setup)
            self._fixed = self._unsavable()

    def has(self, method: str) -> bool:
        """Whether it has this method. One that a base class marks as `default` is not its."""
        found = self._method(method)
        return callable(found) and not getattr(found, "is_default", False)

    def get(self, attribute: str, default: Any = None) -> Any:
        with self.blame(f"failed to give its {attribute}"):
            return getattr(self.target, attribute, default)

    def call(self, method: str, *arguments: Any) -> Any:
        """An exception in a built-in is a bug of ours, and stays what it is."""
        if self.is_built_in:
            return self._method(method)(*arguments)
        with self.blame(f"failed in {method}()"):
            return self._method(method)(*arguments)

    def blame(self, what: str) -> AbstractContextManager[None]:
        return blame(self.key, self._reference, what)

    def fault(self, what: str) -> PartError:
        return PartError(f"{self.key}: {self.name} {what}")

    def state(self) -> Any:
        """What its `state()` gives, or else its attributes.

        One that a checkpoint cannot hold, such as a torch model, is left out for as long as it is
        what a fresh part would have.
        """
        if self.has("state"):
            state = self.call("state")
            if not (self._has_warned or self.has("restore") or self._is_attributes(state)):
                self._has_warned = True
                _log.warning("%s", self.fault(f"{_NO_RESTORE}, so a continued run would differ"))
        else:
            state = {
                name: value
                for name, value in attributes(self.target).items()
                if name not in self._fixed or digest(value) != self._fixed[name]
            }
        if problem := unsavable(state):
            raise PartError(
                f"{self.key}: a checkpoint cannot hold {problem[0] or 'the state'}, which is a "
                f"{problem[1]}. Keep numbers, text, NumPy arrays and containers of them, or give "
                f"{self.name} state() and restore(state) methods that do"
            )
        return state

    def restore(self, state: Any) -> None:
        if self.has("restore"):
            self.call("restore", state)
        elif not isinstance(state, Mapping):
            raise self.fault(_NO_RESTORE)
        else:
            for name, value in state.items():
                object.__setattr__(self.target, name, value)

    def _is_attributes(self, state: Any) -> bool:
        """Whether setting its entries as attributes would put the part back as it is."""
        return isinstance(state, Mapping) and all(
            type(getattr(self.target, str(name), ...)) is type(value)
            for name, value in state.items()
        )

    def _unsavable(self) -> dict[str, str]:
        found = {} if self.has("state") else attributes(self.target)
        return {name: digest(value) for name, value in found.items() if unsavable(value)}

    def _made(self, thing: Any, options: dict[str, Any], method: str) -> Any:
        where = self._options_key
        is_instance = not inspect.isclass(thing) and (hasattr(thing, method) or not callable(thing))
        if is_instance:
            if options:
                raise self.fault(f"is already made, so it cannot take {where}; give its class")
            with self.blame("cannot be copied, and each run needs a copy of its own"):
                return copy.deepcopy(thing)
        if not (inspect.isclass(thing) or self.is_built_in or _takes(thing, **options)):
            self._function[method] = functools.partial(thing, **options)
            return thing
        with self.blame(f"could not be made with {where}"):
            return thing(**options)

    def _method(self, name: str) -> Any:
        """Looked up on the class first, so that an attribute named `state` hides nothing."""
        if name in self._function:
            return self._function[name]
        kind = type(self.target)
        found = inspect.getattr_static(kind, name, None)
        if found is None or not hasattr(found, "__get__"):
            found = getattr(self.target, name, None)
            return found if inspect.isroutine(found) else None
        return found.__get__(self.target, kind)


def _takes(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError:
        return False
    except ValueError:  # It has no signature to read.
        pass
    return True
