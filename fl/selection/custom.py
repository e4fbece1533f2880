"""A user's own policy, and the checks on what it answers."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fl.selection.policy import Choice, Feedback, Policy, View
from netsim.errors import InputError
from netsim.parts import Part

#: Makes the error for what is wrong with an answer.
_Fault = Callable[[str], InputError]


class Custom(Policy):
    """Runs the user's policy, and turns its faults into clear errors."""

    def __init__(self, reference: Any, options: Mapping[str, Any]) -> None:
        self.part = Part("selection.policy", reference, options, methods=["select(view)"])
        self.needs_losses = self.part.has("candidates") or self.part.get("needs_losses", False)

    def select(self, view: View) -> Choice:
        answer = self.part.call("select", view)
        return checked(answer, view, self._fault(view))

    def candidates(self, view: View) -> np.ndarray:
        answer = self.part.call("candidates", view) if self.part.has("candidates") else ()
        return _users(answer, view, self._fault(view))

    def learn(self, feedback: Feedback) -> None:
        if self.part.has("learn"):
            self.part.call("learn", feedback)

    def state(self) -> dict[str, Any]:
        return self.part.state()

    def restore(self, state: dict[str, Any]) -> None:
        self.part.restore(state)

    def _fault(self, view: View) -> _Fault:
        return lambda what: self.part.fault(f"answered in round {view.round} with {what}")


def checked(answer: Any, view: View, fault: _Fault) -> Choice:
    """Users or a `Choice`, as a `Choice` that the round can play."""
    choice = answer if isinstance(answer, Choice) else Choice(answer)
    scores = _numbers(choice.scores, view.eligible.size, "scores", fault)
    weights = _numbers(choice.weights, 4, "weights", fault)
    return Choice(_users(choice.users, view, fault), scores, weights)


def _users(answer: Any, view: View, fault: _Fault) -> np.ndarray:
    try:
        users = np.array(sorted(answer) if isinstance(answer, set) else list(answer))
    except Exception as error:
        raise fault(f"{answer!r:.60}, which is no list of users ({error})") from error
    is_list = users.ndim == 1 and users.dtype.kind in "iu" and not isinstance(answer, Mapping)
    if users.size and not is_list:
        raise fault(f"{answer!r:.60}; expected a list of whole user numbers")
    users, last = users.astype(int).ravel(), view.eligible.size - 1
    for user in users[(users < 0) | (users > last)][:1]:
        raise fault(f"the unknown user {user}; users run from 0 to {last}")
    for user in np.flatnonzero(np.bincount(users) > 1)[:1]:
        raise fault(f"a duplicate: user {user} appears more than once")
    for user in users[~view.eligible[users]][:1]:
        raise fault(f"user {user}, who is offline or busy; see view.users")
    return users


def _numbers(values: Any, size: int, name: str, fault: _Fault) -> np.ndarray | None:
    try:
        return None if values is None else np.array(values, float).reshape(size)
    except (TypeError, ValueError, RuntimeError) as error:
        raise fault(f"{name} that are not {size} numbers ({error})") from error
