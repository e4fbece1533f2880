"""The scenario's policy, in place of Flower's sampler."""

import logging
import math
import statistics
from collections.abc import Callable
from dataclasses import replace

from flwr.app import Message

from hapsfl import Harness, InputError
from hapsfl.flower import internals
from hapsfl.flower.nodes import FIRST_NODE
from hapsfl.flower.rounds import Rounds, loss_of

_log = logging.getLogger(__name__)

#: Built-in policies that learn from a loss that an app need not report: which one, and its name.
_READS = {
    **dict.fromkeys(("proposed", "reliable", "planner"), (0, "loss_before")),
    "oort": (1, "train_loss"),
}


class Selection:
    """The strategy writes its messages as ever, and the policy then says who gets them."""

    def __init__(
        self, harness: Harness, rounds: Rounds, ask: Callable[[list[Message]], list[Message]]
    ) -> None:
        self._harness, self._rounds, self._ask = harness, rounds, ask
        self._chosen: dict[int, Message] = {}  # By id(), which holding them keeps unique.
        self._deadline_s: float | None = None
        self._upload_bits, self._epochs = 0, 1
        self._reads = _READS.get(harness.scenario.selection.policy)
        self._chose_in: int | None = None

    @property
    def was_used(self) -> bool:
        return self._chose_in is not None

    def choose(self, messages: list[Message]) -> list[Message]:
        """The same message for M nodes of the policy's choice, or as many as the strategy asked."""
        if not messages or id(messages[0]) in self._chosen:
            return messages
        harness, first = self._harness, messages[0]
        contents = {id(message.content): message.content for message in messages}
        if len(contents) > 1 and len({content.object_id for content in contents.values()}) > 1:
            raise InputError(
                "the strategy gives each node a message of its own, so a policy cannot send them "
                "to other nodes"
            )
        self._warn_of_missing_loss()
        self._rounds.before(messages)
        if self._chose_in == harness.round:
            raise InputError(
                "the app sends several training messages in one round, as secure aggregation "
                "does, so a policy cannot send them to other nodes"
            )
        self._chose_in = harness.round
        count = min(len(messages), harness.scenario.selection.cohort(harness.samples.size))
        bits = internals.bits(first)
        view = harness.observe(bits, self._upload_bits or bits, count, self._epochs)
        view = replace(view, fixed_epochs=True)
        choice = harness.select(view, lambda users: self._losses(first, users))
        if choice.epochs is not None:
            raise InputError("selection.policy sets epochs, which a Flower app decides for itself")
        chosen = [_sent_to(user, first, first.metadata.message_type) for user in choice.users]
        self._chosen = {id(message): message for message in chosen}
        self._deadline_s = choice.deadline_s
        self._rounds.sent(messages if not chosen else [])  # A round with nobody in it is one too.
        return chosen

    def deadline_s(self, message: Message) -> float:
        own_s = self._deadline_s if id(message) in self._chosen else None
        return own_s or self._harness.scenario.round.deadline_s

    def note(self, upload_bits: list[int], epochs: list[int]) -> None:
        """The latest work is what the policy expects of the next."""
        self._upload_bits, self._epochs = max(upload_bits), statistics.median_high(epochs)

    def _losses(self, message: Message, users: list[int]) -> dict[int, float]:
        """Have the candidates evaluate the model that is about to be trained."""
        replies = self._ask([_sent_to(user, message, "evaluate") for user in users])
        losses = {
            reply.metadata.src_node_id - FIRST_NODE: loss_of(reply)
            for reply in replies
            if reply.has_content()
        }
        if replies and all(map(math.isnan, losses.values())):
            raise InputError(
                "selection.policy asks nodes for their loss, but the app's evaluate function gave "
                "no metric named loss or eval_loss"
            )
        return losses

    def _warn_of_missing_loss(self) -> None:
        losses, policy = self._rounds.losses.values(), self._harness.scenario.selection.policy
        if self._reads and losses and all(math.isnan(pair[self._reads[0]]) for pair in losses):
            _log.warning(
                "selection.policy = %s learns from the metric %s, which the app's training does "
                "not report; it chooses without",
                *(policy, self._reads[1]),
            )
            self._reads = None


def _sent_to(user: int, message: Message, kind: str) -> Message:
    ttl, group = message.metadata.ttl, message.metadata.group_id
    return Message(message.content, FIRST_NODE + int(user), kind, ttl=ttl, group_id=group)
