"""Why clients dropped out. The seed fixes the world, so a task can be replayed with a change."""

from scenarios.explain.answers import EXPLANATIONS, explain
from scenarios.explain.changes import CHANGES

__all__ = ["CHANGES", "EXPLANATIONS", "explain"]
