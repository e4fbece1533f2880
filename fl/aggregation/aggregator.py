"""An aggregator at work, ours or the user's: what it is given, and the checks on what it gives."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from fl.aggregation.records import Model, Setup, Update
from fl.aggregation.rules.fednova import FedNova
from fl.aggregation.rules.mean import Mean
from fl.aggregation.rules.mifa import Mifa
from fl.aggregation.rules.robust import Median, TrimmedMean
from fl.aggregation.rules.scaffold import Scaffold
from fl.training.records import Layout
from netsim.parts import Part

AGGREGATORS = {
    "mean": Mean,
    "median": Median,
    "trimmed_mean": TrimmedMean,
    "fednova": FedNova,
    "mifa": Mifa,
    "scaffold": Scaffold,
}


class Aggregator:
    """Between the server's flat vectors and a part that sees tensors by name."""

    def __init__(
        self, key: str, value: str, options: Mapping[str, Any], layout: Layout, setup: Setup
    ) -> None:
        self.part = Part(
            key,
            value,
            options,
            methods=["aggregate(model, updates)"],
            built_in=AGGREGATORS,
            options_key="server.merge_options" if key == "server.merge" else None,
        )
        self.part.start(setup)
        self._layout = layout
        self.streaming = bool(self.part.get("streaming", False))
        self.state, self.restore = self.part.state, self.part.restore

    def broadcast(self, weights: np.ndarray) -> Model:
        """What it sends to the clients with these weights."""
        if not self.part.has("broadcast"):
            return {}
        answer = self.part.call("broadcast", self._layout.named(weights.copy()))
        with self.part.blame("gave a broadcast that is no {name: array}"):
            arrays = {} if answer is None else {str(k): np.array(v) for k, v in answer.items()}
        for name in (name for name, array in arrays.items() if array.dtype.kind not in "biuf"):
            raise self.part.fault(f"gave a broadcast whose {name!r} does not hold numbers")
        return arrays

    def aggregate(self, weights: np.ndarray, updates: Iterator[Update]) -> np.ndarray | None:
        """The next weights in double precision, or None if there are no updates."""
        first = next(updates, None)
        if first is None:
            return None
        stream = _Stream(chain([first], updates))
        del first
        try:
            given = stream if self.streaming else list(stream)
            answer = self.part.call("aggregate", self._layout.named(weights.copy()), given)
        finally:
            stream.raise_failure()
        for _ in stream.rest:  # Their clients' losses are still wanted.
            pass
        return self._checked(answer)

    def _checked(self, answer: Any) -> np.ndarray:
        if not isinstance(answer, Mapping):
            kind = answer if answer is None else f"a {type(answer).__name__}"
            raise self.part.fault(f"gave {kind}; expected the next model, {{name: array}}")
        with self.part.blame("gave a model that does not fit"):
            self._layout.flat(answer)
            tensors = {name: np.asarray(answer[name], float) for name in self._layout.shapes}
        for name in (name for name, tensor in tensors.items() if not np.isfinite(tensor).all()):
            raise self.part.fault(f"gave a model whose {name!r} holds a NaN or an infinity")
        return np.concatenate([tensor.ravel() for tensor in tensors.values()])


class _Stream:
    """Updates that are trained as they are read. What fails there is not the reader's fault."""

    def __init__(self, updates: Iterator[Update]) -> None:
        self.rest, self._read = self._guarded(updates), False
        self._failure: Exception | None = None

    def __iter__(self) -> Iterator[Update]:
        if self._read:
            raise RuntimeError("with streaming = True, the updates can be read only once")
        self._read = True
        return self.rest

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure from self._failure.__cause__

    def _guarded(self, updates: Iterator[Update]) -> Iterator[Update]:
        try:
            yield from updates
        except Exception as error:
            self._failure = error
            raise
