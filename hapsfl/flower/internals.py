"""All that we need of Flower and that is not public, but for its older API, in `legacy`.

This was tested with the versions in `TESTED`. Look here first when a new one breaks a run.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from flwr.app import Message, RecordDict
from flwr.common import serde
from flwr.common.constant import SUPERLINK_NODE_ID, ErrorCode
from flwr.serverapp.strategy import Result, strategy_utils
from flwr.supercore.inflatable.inflatable_object import (
    get_all_nested_objects,
    no_object_id_recompute,
)
from flwr.supercore.run import Run
from flwr.supercore.task_identity import TaskIdentity

TESTED = ("1.42",)
RUN_ID, SERVER_NODE = 1, SUPERLINK_NODE_ID
#: Error codes of a reply.
RAISED, NEVER_CAME = ErrorCode.CLIENT_APP_RAISED_EXCEPTION, ErrorCode.REPLY_MESSAGE_UNAVAILABLE


def new_run() -> Run:
    return Run.create_empty(RUN_ID)


def bits(message: Message) -> int:
    """Its size as Flower sends it: each distinct object in it, serialised, with its header."""
    with no_object_id_recompute():
        return 8 * sum(len(part.deflate()) for part in get_all_nested_objects(message).values())


def copied(message: Message) -> Message:
    """As the other side would get it, sharing nothing with the sender's."""
    return serde.message_from_proto(serde.message_to_proto(message))


def copied_records(records: RecordDict) -> RecordDict:
    return serde.recorddict_from_proto(serde.recorddict_to_proto(records))


def set_id(message: Message, number: int) -> str:
    """Flower's own ids are as long, but they hash the host's time."""
    vars(message.metadata)["_message_id"] = f"{number:064x}"
    return message.metadata.message_id


@contextmanager
def as_server() -> Iterator[None]:
    """No `Message` can be made until the process has an identity."""
    with mock.patch.multiple(TaskIdentity, _task_id=1, _run_id=RUN_ID, _node_id=SERVER_NODE):
        yield


@contextmanager
def sampler_sleeping_with(sleep: Callable[[float], None]) -> Iterator[None]:
    with mock.patch.object(strategy_utils, "sleep", sleep):
        yield


@contextmanager
def watching_results(on_result: Callable[[Result], None]) -> Iterator[None]:
    """Tell of each `Result` as it is made, since a `ServerApp` returns nothing."""
    initialise = Result.__init__

    def watched(result: Result, *arguments: Any, **keywords: Any) -> None:
        initialise(result, *arguments, **keywords)
        on_result(result)

    with mock.patch.object(Result, "__init__", watched):
        yield
