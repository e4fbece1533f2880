"""Putting a finished file in the place of another, on any system."""

import time
from pathlib import Path

#: About five seconds in all.
_PAUSES_S = tuple(0.01 * 2**attempt for attempt in range(9))


def replace(source: Path, target: Path) -> None:
    """`os.replace`, tried again: Windows refuses it while a scanner or a reader holds a file."""
    for pause_s in _PAUSES_S:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    source.replace(target)
