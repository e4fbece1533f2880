"""A worker process. It reads pickled calls from stdin and writes their outcomes to stdout.

The first call makes an object. Each later one is a function to apply to that object.
"""

import os
import pickle
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import Any, BinaryIO

from netsim.errors import InputError, RunError


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's model prints must not end up among the replies
    # On Windows, a DLL that looks at stdin as it loads waits for any read of it to end.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    subject: tuple[Any, ...] = ()
    while True:
        function, arguments = inbox.get()
        try:
            result, error = function(*subject, *arguments), None
            if not subject:
                subject, result = (result,), None
        except Exception as raised:
            result, error = None, _portable(raised)
        try:
            pickle.dump((result, error), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
        except OSError:
            os._exit(0)


def _listen(requests: BinaryIO, inbox: SimpleQueue[Any]) -> None:
    """However the parent ends, its pipe closes, and that ends us even in the middle of a call."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    except (EOFError, pickle.UnpicklingError):
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def _portable(error: Exception) -> Exception:
    """The error in a form that the parent can surely unpickle."""
    if isinstance(error, InputError | RunError):
        return error
    return RuntimeError(f"in a training worker:\n{''.join(traceback.format_exception(error))}")


if __name__ == "__main__":
    sys.stdout = sys.stderr
    serve()
