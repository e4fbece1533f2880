"""The `ClientApp` at work on each user, and what that work costs."""

import logging
import math
import numbers
import traceback
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flwr.app import Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from hapsfl import InputError
from hapsfl.flower import internals
from hapsfl.flower.seeding import seeded

_log = logging.getLogger(__name__)

#: The node id of user 0. Flower keeps lower ones for itself.
FIRST_NODE = 2
EXAMPLES = ("num-examples", "num_examples")
_EPOCHS = ("local-epochs", "local_epochs", "epochs")


@dataclass(frozen=True)
class Work:
    """What a node would make of a message. It counts only if the reply arrives."""

    reply: Message
    context: Context
    download_bits: int
    upload_bits: int
    samples: int
    epochs: int


class Nodes:
    """One `ClientApp`, and a `Context` for each user."""

    def __init__(
        self, app: ClientApp, run_config: Mapping[str, Any], users: int, seed: int
    ) -> None:
        self._app, self._run_config, self._users, self._seed = app, run_config, users, seed
        self._contexts: dict[int, Context] = {}
        self._calls: Counter[tuple[int, int]] = Counter()
        self._warned: set[str] = set()
        self.is_running = False
        """Whether the `ClientApp` is being called."""
        self.successes, self.last_error = 0, ""

    def work(self, user: int, message: Message, round_index: int) -> Work:
        """Call the app on a copy of the user's context. An exception becomes an error reply."""
        received, context = internals.copied(message), self._context(user)
        self._calls[user, round_index] += 1
        self.is_running = True
        try:
            with seeded(self._seed, "node", user, round_index, self._calls[user, round_index]):
                reply = self._app(received, context)
            if not isinstance(reply, Message):
                raise TypeError(f"it returned a {type(reply).__name__}, not a Message")
            self.successes += 1
        except Exception as error:
            reply, context = self._failure(error, message), self._context(user)
        finally:
            self.is_running = False
        samples, epochs = self._effort(message, reply) if reply.has_content() else (0, 1)
        sizes = internals.bits(message), internals.bits(reply)
        return Work(internals.copied(reply), context, *sizes, samples, epochs)

    def keep(self, user: int, work: Work) -> None:
        self._contexts[user] = work.context

    def _context(self, user: int) -> Context:
        kept = self._contexts.get(user)
        own = {"partition-id": user, "num-partitions": self._users}
        return Context(
            run_id=internals.RUN_ID,
            node_id=FIRST_NODE + user,
            node_config=dict(kept.node_config if kept else own),
            state=internals.copied_records(kept.state) if kept else RecordDict(),
            run_config=dict(self._run_config),
        )

    def _failure(self, error: Exception, message: Message) -> Message:
        """The reason has no path, since its length is paid for on the air."""
        reason, frame = (
            f"{type(error).__name__}: {error}",
            traceback.extract_tb(error.__traceback__),
        )
        place = f"{frame[-1].filename}, line {frame[-1].lineno}"
        self.last_error = f"{reason} ({place})"
        self._warn(place, f"the ClientApp raised {self.last_error}, so its node replies an error")
        return Message(Error(internals.RAISED, reason), reply_to=message)

    def _effort(self, message: Message, reply: Message) -> tuple[int, int]:
        reported = list(reply.content.metric_records.values())
        samples = first_number(reported, EXAMPLES)
        if samples is not None and not 0 <= samples < 2**53:
            raise InputError(f"a reply has num-examples = {samples}, which sets its compute time")
        if not is_training(message):
            return math.ceil(samples or 0), 1
        if samples is None and reply.content.array_records:
            self._warn("examples", "a reply has no num-examples, so its training takes no time")
        told = [*reported, *message.content.config_records.values(), self._run_config]
        epochs = first_number(told, _EPOCHS)
        if epochs is not None and not (0 <= epochs < 2**31 and epochs % 1 == 0):
            raise InputError(
                f"the app has {epochs} local epochs; compute time needs a whole number"
            )
        return math.ceil(samples or 0), 1 if epochs is None else int(epochs)

    def _warn(self, key: str, text: str) -> None:
        if key not in self._warned:
            self._warned.add(key)
            _log.warning("%s", text)


def is_training(message: Message) -> bool:
    return message.metadata.message_type.partition(".")[0] == "train"


def first_number(records: list[Any], names: tuple[str, ...]) -> float | None:
    """The first number that any of the records holds under any of the names."""
    values: Any = (record.get(name) for record in records for name in names)
    return next((value for value in values if isinstance(value, numbers.Real)), None)  # type: ignore[return-value]
