"""Noticing that a user's module, such as `fl.py`, takes the place of a package of ours."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path


def require_own_packages(names: Iterable[str]) -> None:
    """Each of the packages must be the one beside `hapsfl`. Nothing is imported to find out."""
    for name in names:
        found, own = _place(name), Path(__file__).parents[1] / name / "__init__.py"
        if found is None or (own.is_file() and found.resolve() == own.resolve()):
            continue
        shown = found.parent if found.name == "__init__.py" else found
        message = f"{shown} hides the package {name}, which is a part of hapsfl; rename it"
        if Path(sys.argv[0] if sys.argv else "").stem == "hapsfl":  # The command has not begun yet.
            print(f"error: {message}", file=sys.stderr)
            sys.exit(2)
        raise ImportError(message, name=name)


def _place(name: str) -> Path | None:
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # A module that was made by hand has no spec.
        return None
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return next((Path(place) for place in places if place), None)
