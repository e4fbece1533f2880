"""Flower's `Grid` on the simulated network."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import Error, Message, RecordDict
from flwr.serverapp import Grid

from hapsfl import Attempt, Harness, InputError
from hapsfl.flower import internals
from hapsfl.flower.nodes import FIRST_NODE, Nodes, Work, is_training
from hapsfl.flower.rounds import Rounds
from hapsfl.flower.selection import Selection

#: An app that lists the same nodes this often, beyond once a node, and sends nothing, is waiting.
_MOST_LOOKS = 1000


@dataclass
class _Letter:
    """A message, from being pushed until its reply is taken."""

    message: Message
    user: int
    kind: Any
    pushed_s: float
    limit_s: float
    """The app's own limit, counted from `pushed_s`."""
    deadline_s: float
    """The scenario's or the policy's, counted from when the node begins."""
    work: Work | None = None
    outcome: str | None = None


class NetworkGrid(Grid):
    """The grid that a `ServerApp` is given. The clock moves only while the app waits or sleeps.

    - User `u` is node `u + 2`, with `partition-id` `u` and `num-partitions` `users.count`. Users
      who are offline, uncovered or out of charge are not listed.
    - A message has the bytes that Flower would send. Evaluations and queries are paid for too.
    - Training takes the reply's `num-examples`, times the epochs, times the device's time for a
      sample, with `devices.jitter`. Epochs are `local-epochs`, `local_epochs` or `epochs` in the
      reply, the message or the run config, and else 1. Other messages cost one forward pass.
    - The deadline is the least of `round.deadline_s`, the strategy's `timeout` and the message's
      `ttl`. Training and evaluation each have their own.
    - `send_and_receive` leaves dropouts out. `pull_messages` waits for the next task to end, and
      gives an error reply for a dropout. Either way, what the node did to its `Context` is undone.
    - An exception in the `ClientApp` becomes an error reply, with a warning. It counts as
      `delivered`, and in `client_errors`. If every call fails, so does the run.
    - `time.sleep` in the server's code and in Flower's sampler passes simulated time, which `now_s`
      tells.
    - The global generators of `random`, NumPy and torch follow the scenario's seed, apart for the
      server and for each call of a node. Runs repeat byte for byte, unless the app reads the host's
      clock or another unseeded source.
    """

    def __init__(self, harness: Harness, nodes: Nodes, *, select: bool, max_wait_s: float) -> None:
        self._harness, self._nodes, self._users = harness, nodes, harness.samples.size
        self._select, self._max_wait_s = select, max_wait_s
        self._run = internals.new_run()
        self._thread = threading.get_ident()
        self.refusal: InputError | None = None
        """An error that the app may have swallowed, and that must stop the run all the same."""
        self.rounds = Rounds(harness)
        self.selection = Selection(harness, self.rounds, self._probe)
        self._letters: dict[str, _Letter] = {}
        self._queued: list[_Letter] = []
        self._at_work: dict[int, _Letter] = {}
        self._listed: list[int] = []
        self._pushed, self._looks, self._idle_s = 0, 0, 0.0

    @property
    def now_s(self) -> float:
        """The simulated time."""
        return self._harness.network.now_s

    @property
    def run(self) -> Any:
        return self._run

    def set_run(self, run: Any) -> None:
        self._run = run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def get_node_ids(self) -> list[int]:
        """The users who are online, covered and charged."""
        if self._looks > _MOST_LOOKS + self._users:
            self.sleep(1.0)
        nodes = (FIRST_NODE + np.flatnonzero(self._online())).tolist()
        self._looks, self._listed = (self._looks + 1) * (nodes == self._listed), nodes
        return list(nodes)

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        return self._push(self.readdressed(list(messages)), None)

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        """The replies that are in, once there is one. For a dropout it is an error reply."""
        ids = [name for name in dict.fromkeys(message_ids) if name in self._letters]
        while ids and not any(self._letters[name].outcome for name in ids):
            self._advance()
        ended = [self._letters.pop(name) for name in ids if self._letters[name].outcome]
        return [
            letter.work.reply
            if letter.work
            else Message(Error(internals.NEVER_CAME, letter.outcome), reply_to=letter.message)
            for letter in ended
        ]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        """The replies that arrived in time, in the order of the messages."""
        return self._collect(self._push(self.readdressed(list(messages)), timeout))

    def readdressed(self, messages: list[Message]) -> list[Message]:
        """The messages as they will be sent: to the policy's nodes, if the run was told so."""
        is_ours = self._select and messages and all(map(is_training, messages))
        return self.selection.choose(messages) if is_ours else messages

    def sleep(self, seconds: float) -> None:
        """Let simulated time pass."""
        until_s = self.now_s + seconds
        self._idle_s += 0 if self._at_work else seconds
        if self._idle_s > self._max_wait_s:
            raise InputError(
                f"the app has waited {self._max_wait_s:g} simulated seconds and sent nothing, with "
                f"{self._online().sum()} of {self._users} nodes online; lower its least number of "
                "nodes, or raise --max-wait"
            )
        while self.now_s < until_s:
            self._advance(until_s)

    def await_nodes(self, seconds: float) -> None:
        """Sleep, for a sampler that has found too few nodes."""
        if self._online().all():
            raise InputError(
                f"the strategy waits for more than the {self._users} nodes that there are; lower "
                "its least number of nodes, or raise users.count"
            )
        self.sleep(seconds)

    def _online(self) -> np.ndarray:
        online = self._harness.network.eligible()
        online[list(self._at_work)] = True
        return online

    def _probe(self, messages: list[Message]) -> list[Message]:
        return self._collect(self._push(messages, None, "probe"))

    def _push(self, messages: list[Message], timeout: float | None, kind: str = "") -> list[str]:
        if threading.get_ident() != self._thread:
            self.refusal = InputError(
                "the app sends messages from several threads, which have no order in simulated "
                "time; send them in one call"
            )
            raise self.refusal
        for node in (message.metadata.dst_node_id for message in messages):
            if not 0 <= node - FIRST_NODE < self._users:
                raise InputError(f"the app sent a message to node {node}; see grid.get_node_ids()")
        if messages and not kind:
            self.rounds.before(messages)
            self.rounds.sent(messages)
        ids = []
        for message in messages:
            self._pushed, self._looks, self._idle_s = self._pushed + 1, 0, 0.0
            ids.append(internals.set_id(message, self._pushed))
            user = message.metadata.dst_node_id - FIRST_NODE
            letter = self._letters[ids[-1]] = _Letter(
                message=message,
                user=user,
                kind=kind or ("update" if is_training(message) else "evaluation"),
                pushed_s=self.now_s,
                limit_s=min(message.metadata.ttl, math.inf if timeout is None else timeout),
                deadline_s=self.selection.deadline_s(message),
            )
            self._queued.append(letter)
        self._start()
        for letter in self._queued:  # The app may change its records before these are read.
            letter.message = internals.copied(letter.message)
        return ids

    def _collect(self, ids: list[str]) -> list[Message]:
        letters = [self._letters.pop(name) for name in ids]
        for letter in letters:
            while not letter.outcome:
                self._advance()
        return [letter.work.reply for letter in letters if letter.work]

    def _start(self) -> None:
        """Set each free node to work on its first message. The others wait their turn."""
        queued, self._queued = self._queued, []
        batches: dict[tuple[Any, float], dict[int, Work]] = defaultdict(dict)
        for letter in queued:
            left_s = letter.limit_s - (self.now_s - letter.pushed_s)
            if left_s <= 0:
                letter.outcome = "expired"
            elif letter.user in self._at_work:
                self._queued.append(letter)
            else:
                letter.work = self._nodes.work(letter.user, letter.message, self._harness.round)
                self._at_work[letter.user] = letter
                batches[letter.kind, min(letter.deadline_s, left_s)][letter.user] = letter.work
        for (kind, deadline_s), batch in batches.items():
            users = sorted(batch)
            sizes = {
                name: [getattr(batch[user], name) for user in users]
                for name in ("download_bits", "upload_bits", "samples", "epochs")
            }
            self._harness.send(users, **sizes, deadline_s=deadline_s, kind=kind)
            if kind == "update":
                self.selection.note(sizes["upload_bits"], sizes["epochs"])

    def _advance(self, until_s: float = math.inf) -> None:
        """Run the clock until a task ends or a waiting message expires."""
        expiries_s = (math.nextafter(m.pushed_s + m.limit_s, math.inf) for m in self._queued)
        for attempt in self._harness.wait(endings=1, until_s=min([until_s, *expiries_s])):
            self._end(self._at_work.pop(attempt.user), attempt)
        self._start()

    def _end(self, letter: _Letter, attempt: Attempt) -> None:
        letter.outcome = attempt.outcome.value
        if not (attempt.delivered and letter.work):
            letter.work = None
            return
        self._nodes.keep(letter.user, letter.work)
        if letter.kind != "probe":
            self.rounds.arrived(letter.user, letter.message, letter.work.reply)
