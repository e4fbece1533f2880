"""Plain Python data in one safetensors file: arrays as tensors, and the rest as JSON. No pickle."""

import json
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from netsim.errors import InputError
from netsim.records import Outcome
from scenarios.results.storage import (
    CHECKPOINT,
    CONTINUATION,
    FORMAT_VERSION,
    require_known_format,
    write_atomically,
)

_SEQUENCES: dict[str, type] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MAPPINGS: dict[str, type] = {kind.__name__: kind for kind in (dict, Counter, OrderedDict)}
_FACTORIES: dict[str, type] = {kind.__name__: kind for kind in (int, float, list, dict, set)}


class Snapshot:
    """A copy of a state as it is now, which can be written later."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._tensors: dict[str, np.ndarray] = {}
        self._tree = _encode(state, self._tensors, "state")

    def save(self, path: Path, **numbers: list[float]) -> None:
        """Replace the checkpoint at `path`, atomically. `numbers` are further entries."""
        kind, entries, factory = self._tree
        entries = entries + [[name, _encode(value, {}, name)] for name, value in numbers.items()]
        tree = np.frombuffer(json.dumps([kind, entries, factory]).encode(), np.uint8)
        metadata = {"format_version": str(FORMAT_VERSION)}
        write_atomically(path, safetensors.numpy.save(self._tensors | {"tree": tree}, metadata))


def save(path: Path, state: dict[str, Any]) -> None:
    """Replace the checkpoint at `path`, atomically."""
    Snapshot(state).save(path)


def latest(folder: Path) -> Path | None:
    """The file that a run in this folder would go on from."""
    return next((folder / n for n in (CHECKPOINT, CONTINUATION) if (folder / n).is_file()), None)


def load(path: Path, *only: str) -> dict[str, Any]:
    """What `save` was given, or `only` some of its entries."""
    try:
        with safetensors.safe_open(path, "numpy") as file:
            require_known_format(int(file.metadata()["format_version"]), path)
            _, entries, _ = json.loads(file.get_tensor("tree").tobytes())
            wanted = [(name, node) for name, node in entries if name in only or not only]
            return {name: _decode(node, file.get_tensor) for name, node in wanted}
    except InputError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}); --force starts the run again") from None


def _encode(value: Any, tensors: dict[str, np.ndarray], name: str) -> Any:
    """A JSON scalar, or a list of the value's kind and its content."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is Outcome:
        return ["outcome", value.value]
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
        tensors[key := str(len(tensors))] = np.array(value, order="C")
        return ["array" if kind is np.ndarray else "scalar", key]
    if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
        return ["generator", value.bit_generator.state]
    if kind in _SEQUENCES.values() or kind is deque:
        ordered = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        items = [_encode(item, tensors, name) for item in ordered]
        return [kind.__name__, items, getattr(value, "maxlen", None)]
    factory = value.default_factory if kind is defaultdict else None
    if kind in _MAPPINGS.values() or factory in _FACTORIES.values():
        items = [
            [_encode(key, tensors, name), _encode(item, tensors, f"{name}.{key}")]
            for key, item in value.items()
        ]
        return [kind.__name__, items, factory and factory.__name__]
    raise InputError(
        f"a checkpoint cannot hold {name}, which is a {kind.__name__}. Keep numbers, text, NumPy "
        "arrays and containers of them, or give the class state() and restore(state) methods"
    )


def _decode(node: Any, tensors: Callable[[str], np.ndarray]) -> Any:
    match node:
        case ["outcome", value]:
            return Outcome(value)
        case ["array", key]:
            return tensors(key)
        case ["scalar", key]:
            return tensors(key)[()]
        case ["generator", state]:
            generator = np.random.default_rng(0)
            generator.bit_generator.state = state
            return generator
        case ["deque", items, length]:
            return deque((_decode(item, tensors) for item in items), length)
        case [kind, items, _] if kind in _SEQUENCES:
            return _SEQUENCES[kind](_decode(item, tensors) for item in items)
        case [kind, items, factory]:
            content = {_decode(key, tensors): _decode(item, tensors) for key, item in items}
            return (
                defaultdict(_FACTORIES[factory], content) if factory else _MAPPINGS[kind](content)
            )
    return node
