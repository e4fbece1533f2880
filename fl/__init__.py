"""Federated learning over a simulated network. These are the names that a user's parts need."""

import importlib
from typing import TYPE_CHECKING, Any

from fl.aggregation.records import Setup, Update
from fl.aggregation.rules.fednova import FedNova
from fl.aggregation.rules.mean import Mean
from fl.aggregation.rules.mifa import Mifa
from fl.aggregation.rules.robust import Median, TrimmedMean
from fl.aggregation.rules.scaffold import Scaffold
from fl.selection.policy import Choice, Feedback, Policy, Report, View
from fl.training.local.client import Client

if TYPE_CHECKING:
    from fl.selection.selector import Selector

__all__ = [
    "Choice",
    "Client",
    "FedNova",
    "Feedback",
    "Mean",
    "Median",
    "Mifa",
    "Policy",
    "Report",
    "Scaffold",
    "Selector",
    "Setup",
    "TrimmedMean",
    "Update",
    "View",
]


def __getattr__(name: str) -> Any:
    if name != "Selector":  # It brings all the policies, so it is imported when first used.
        raise AttributeError(f"module 'fl' has no attribute {name!r}")
    return importlib.import_module("fl.selection.selector").Selector
