"""A worker process. It reads pickled calls from stdin and writes their outcomes to stdout.

The first call makes an object. Each later one is a function to apply to that object.
Given the name of a model as an argument, it loads that model's code before the first call.
"""

import gc
import importlib
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

import numpy as np

from netsim.errors import InputError, RunError


def serve(model: str | None = None) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's model prints must not end up among the replies
    # On Windows, a DLL that looks at stdin as it loads waits for any read of it to end.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if model:  # Before we listen: unpickling imports too, and two threads might meet halfway.
        with suppress(Exception):  # The first call meets the same error, and can report it.
            _load_code(model)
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


def _load_code(model: str) -> None:
    from fl.data.catalog import PUBLISHED
    from fl.training.learner import Learner, Recipe
    from fl.training.models import known_layout
    from fl.training.settings import TrainingSettings

    shape = PUBLISHED["cifar10"]
    if not known_layout(model, shape):
        importlib.import_module("fl.training.autograd.backend")
        return
    learner = Learner(
        Recipe(TrainingSettings(model=model), shape, (0.0,) * 3, (1.0,) * 3, 0, "cpu")
    )
    learner.score(learner.first_model()[1], np.zeros((1, 32, 32, 3), np.uint8), np.zeros(1, int))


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
    if hasattr(signal, "SIGTTOU"):  # Under `stty tostop`, printing would stop a background group.
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    gc.set_threshold(20_000)  # At 700, imports spend long on finding no garbage.
    serve(*sys.argv[1:])
