"""A user's own policy, and the checks on what it does."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fl.selection.policy import Choice, Feedback, Policy, View
from netsim.errors import InputError
from netsim.parts.plugins import load_object


class Custom(Policy):
    """Runs the class that `reference` names, and turns its faults into clear errors.

    The class need not inherit from `Policy`; what it leaves out behaves as there.
    """

    def __init__(self, reference: str, options: Mapping[str, Any]) -> None:
        self._name = reference.rpartition(":")[2]
        factory = load_object(reference, "selection.policy")
        with self._blame("could not be made with selection.options"):
            self._policy = factory(**options)
        if not self._defines("select"):
            raise self._fault("has no select(view) method")
        probes = self._defines("candidates")
        self.needs_losses = probes or getattr(self._policy, "needs_losses", False)

    def select(self, view: View) -> Choice:
        answer = self._call("select", view)
        choice = answer if isinstance(answer, Choice) else Choice(answer)
        scores = self._numbers(choice.scores, view.eligible.size, "scores")
        weights = self._numbers(choice.weights, 4, "weights")
        return Choice(self._users(choice.users, view), scores, weights)

    def candidates(self, view: View) -> np.ndarray:
        return self._users(self._call("candidates", view), view)

    def learn(self, feedback: Feedback) -> None:
        self._call("learn", feedback)

    def state(self) -> dict[str, Any]:
        return self._call("state")

    def restore(self, state: dict[str, Any]) -> None:
        self._call("restore", state)

    def _method(self, name: str) -> Any:
        """Looked up on the class, so that an attribute named `state` hides nothing."""
        return inspect.getattr_static(type(self._policy), name, getattr(Policy, name))

    def _defines(self, name: str) -> bool:
        return self._method(name) is not getattr(Policy, name)

    def _call(self, name: str, *arguments: Any) -> Any:
        with self._blame(f"failed in {name}()"):
            return self._method(name).__get__(self._policy, type(self._policy))(*arguments)

    def _users(self, answer: Any, view: View) -> np.ndarray:
        fault = f"answered in round {view.round} with"
        with self._blame(f"{fault} {answer!r:.60}, which is no list of users"):
            users = np.array(sorted(answer) if isinstance(answer, set) else list(answer))
        is_list = users.ndim == 1 and users.dtype.kind in "iu" and not isinstance(answer, Mapping)
        if users.size and not is_list:
            raise self._fault(f"{fault} {answer!r:.60}; expected a list of whole user numbers")
        users, last = users.astype(int).ravel(), view.eligible.size - 1
        for user in users[(users < 0) | (users > last)][:1]:
            raise self._fault(f"{fault} the unknown user {user}; users run from 0 to {last}")
        for user in np.flatnonzero(np.bincount(users) > 1)[:1]:
            raise self._fault(f"{fault} a duplicate: user {user} appears more than once")
        for user in users[~view.eligible[users]][:1]:
            raise self._fault(f"{fault} user {user}, who is offline or busy; see view.users")
        return users

    def _numbers(self, values: Any, size: int, name: str) -> np.ndarray | None:
        if values is None:
            return None
        with self._blame(f"gave {name} that are not {size} numbers"):
            return np.array(values, float).reshape(size)

    @contextmanager
    def _blame(self, what: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            stack = traceback.extract_tb(error.__traceback__)
            beyond = [frame for frame in stack if frame.filename != __file__]
            own = [frame for frame in beyond if frame.filename == beyond[0].filename]
            place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
            raise self._fault(f"{what}: {type(error).__name__}: {error}{place}") from error

    def _fault(self, what: str) -> InputError:
        return InputError(f"selection.policy: {self._name} {what}")
