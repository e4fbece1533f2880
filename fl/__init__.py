"""Federated learning over a simulated network. These are the names that a user's parts need."""

import importlib
from typing import TYPE_CHECKING, Any

from fl.selection.policy import Choice, Feedback, Policy, Report, View

if TYPE_CHECKING:
    from fl.selection.selector import Selector

#: Imported when first used.
_HOMES = {"Selector": "fl.selection.selector"}

__all__ = ["Choice", "Feedback", "Policy", "Report", "Selector", "View"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fl' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
