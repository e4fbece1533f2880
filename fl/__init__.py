"""Federated learning over a simulated network. These are the names that a policy needs."""

from fl.selection.policy import Choice, Feedback, Policy, Report, View

__all__ = ["Choice", "Feedback", "Policy", "Report", "View"]
