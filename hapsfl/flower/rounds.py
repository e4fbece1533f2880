"""Where an app's rounds begin and end, and its metrics as columns of rounds.csv."""

import math
import numbers
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from flwr.app import Message
from flwr.serverapp.strategy import Result

from hapsfl import Harness
from hapsfl.flower.nodes import EXAMPLES, first_number, is_training

#: The members of a `Result`, by the word that their columns begin with.
_SOURCES = {
    "train": "train_metrics_clientapp",
    "val": "evaluate_metrics_clientapp",
    "test": "evaluate_metrics_serverapp",
}
_PREFIX = re.compile(r"^(train|eval|val|test|centralized)_")


class Rounds:
    """A grid is told of messages alone, so a round is over only when the next one begins."""

    def __init__(self, harness: Harness) -> None:
        self._harness = harness
        self.result: Result | None = None
        """The latest that the app has made."""
        self._taken: set[tuple[str, int]] = set()
        self._app_reports = False
        self._number: str | None = None
        self._clear()

    def before(self, messages: list[Message]) -> None:
        """End the round if these have another number or, with none, a type that it has had."""
        number, kinds = _number(messages[0]), {m.metadata.message_type for m in messages}
        is_next = kinds & self._kinds if None in (number, self._number) else number != self._number
        if is_next and self._kinds:
            self.end()
        self._number = number or self._number

    def sent(self, messages: list[Message]) -> None:
        self._kinds |= {message.metadata.message_type for message in messages}

    def arrived(self, user: int, message: Message, reply: Message) -> None:
        if reply.has_error():
            self._errors += 1
            return
        kind = message.metadata.message_type.partition(".")[0]
        self._replies[{"evaluate": "val"}.get(kind, kind)].append(metrics_of(reply))
        if is_training(message):
            reported = self._replies["train"][-1]
            self.losses[user] = reported.get("loss_before", math.nan), loss_of(reply)

    def watch(self, result: Result) -> None:
        """A strategy starts, and counts its rounds from 1 again."""
        if self.result is not None:
            self.end()
        self.result, self._taken, self._app_reports = result, set(), True

    def report(self, source: str, values: Mapping[str, Any]) -> None:
        """Note what the app has made of this round's replies."""
        self._app_reports = True
        self._reported[source] |= _numbers(values)

    def end(self) -> None:
        if not self._kinds:
            return
        for source, member in _SOURCES.items():
            for number, values in getattr(self.result, member, {}).items():
                if number and (source, number) not in self._taken:  # 0 is before any training.
                    self._taken.add((source, number))
                    self.report(source, values)
        if not self._app_reports:
            self._reported |= {source: _means(rows) for source, rows in self._replies.items()}
        columns = {"client_errors": float(self._errors)} if self._errors else {}
        for source, values in self._reported.items():
            columns |= _columns(source, values)
        self._harness.end_round(columns, self.losses)
        self._clear()

    def _clear(self) -> None:
        self.losses: dict[int, tuple[float, float]] = {}
        self._number = None
        self._kinds: set[str] = set()
        self._errors = 0
        self._replies: dict[str, list[dict[str, float]]] = defaultdict(list)
        self._reported: dict[str, dict[str, float]] = defaultdict(dict)


def metrics_of(reply: Message) -> dict[str, float]:
    """The older API keeps a client's own metrics in a config record."""
    content = reply.content
    older = [record for name, record in content.config_records.items() if name.endswith(".metrics")]
    records: list[Any] = [*content.metric_records.values(), *older]
    return {name: value for record in records for name, value in _numbers(record).items()}


def loss_of(reply: Message) -> float:
    return next((v for name, v in metrics_of(reply).items() if _plain(name) == "loss"), math.nan)


def _number(message: Message) -> str | None:
    """The round that a message says it belongs to. What precedes round 1 counts as part of it."""
    number = first_number(list(message.content.config_records.values()), ("server-round",))
    text = message.metadata.group_id if number is None else str(number)
    return None if text in ("", "0") else text


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    def each() -> Iterator[tuple[str, Any]]:
        for name, value in values.items():
            if isinstance(value, list):
                yield from ((f"{name}_{index}", item) for index, item in enumerate(value))
            else:
                yield name, value

    return {name: float(value) for name, value in each() if isinstance(value, numbers.Real)}


def _means(rows: list[dict[str, float]]) -> dict[str, float]:
    """Weighted by examples, as Flower's strategies do."""
    means = {}
    for name in dict.fromkeys(name for row in rows for name in row if name not in EXAMPLES):
        having = [row for row in rows if name in row]
        weights = [first_number([row], EXAMPLES) or 0 for row in having]
        values = [row[name] for row in having]
        means[name] = float(np.average(values, weights=weights if any(weights) else None))
    return means


def _plain(name: str) -> str:
    name = _PREFIX.sub("", re.sub(r"\W", "_", name))
    return "accuracy" if name == "acc" else name


def _columns(source: str, values: Mapping[str, float]) -> dict[str, float]:
    """The server's `loss` is `test_loss`, the clients' `eval_acc` is `val_accuracy`, and so on."""
    plain, columns = [_plain(name) for name in values], {}
    for (name, value), short in zip(values.items(), plain, strict=True):
        column = re.sub(r"\W", "_", f"{source}_{short if plain.count(short) == 1 else name}")
        if column == "test_accuracy" and value > 1:  # Ours is a share, and this is not.
            column = "test_accuracy_percent"
        while column in columns:
            column += "_"
        columns[column] = value
    return columns
