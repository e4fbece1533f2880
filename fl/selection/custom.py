"""A user's own policy, and the checks on what it answers."""

import numbers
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
    users, deadline_s = _users(choice.users, view, fault), choice.deadline_s
    if deadline_s is not None:
        is_number = isinstance(deadline_s, numbers.Real) and not isinstance(deadline_s, bool)
        if not (is_number and 1e-6 <= (deadline_s := float(deadline_s)) <= 1e7):
            raise fault(f"deadline_s = {deadline_s!r:.60}; expected seconds from 1e-6 to 1e7")
    return Choice(users, scores, weights, deadline_s, _epochs(choice.epochs, users, view, fault))


def _epochs(given: Any, users: np.ndarray, view: View, fault: _Fault) -> dict[int, int] | None:
    """Of the selected. A list has one for every user, or one for each selected, in their order."""
    if given is None:
        return None
    try:
        if isinstance(given, Mapping):
            wanted = np.array([given.get(user, view.epochs) for user in users.tolist()], float)
        else:
            wanted = np.array(given, float)
    except (TypeError, ValueError, RuntimeError) as error:
        raise fault(f"epochs that are not numbers ({error})") from error
    if wanted.shape == view.eligible.shape and not isinstance(given, Mapping):
        if users.size == wanted.size and (wanted[users] != wanted).any():
            raise fault(
                "epochs that could be by user number or in the order of the choice, since all "
                "users are selected; give them as {user: epochs}"
            )
        wanted = wanted[users]
    elif wanted.shape not in ((), users.shape):
        raise fault(
            f"{wanted.size} epochs; expected one number, {{user: epochs}}, or one for each of the "
            f"{view.eligible.size} users"
        )
    wanted = np.broadcast_to(wanted, users.shape)
    for index in np.flatnonzero(~np.isin(wanted, np.arange(1, 1001)))[:1]:
        raise fault(
            f"{wanted[index]:g} epochs for user {users[index]}; expected a whole number from 1 "
            "to 1000"
        )
    return dict(zip(users.tolist(), wanted.astype(int).tolist(), strict=True))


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
