"""Telling the user how far the work is."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

#: Told what is being done, how much of it is done, and of how much if that is known.
Progress = Callable[[str, int, int | None], None]

_LEAST_INTERVAL_S = 0.2


def silent(task: str, done: int, total: int | None) -> None:
    """The progress of those who ask for none."""


@contextmanager
def default_progress(progress: Progress | None) -> Iterator[Progress]:
    """The caller's own, or else a bar in a Jupyter notebook and silence elsewhere."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if progress or not hasattr(shell, "kernel"):
        yield progress or silent
        return
    bar = _NotebookBar()
    try:
        yield bar
    finally:
        bar.show("")


class _NotebookBar:
    """Plain HTML, which every notebook shows without a widget library."""

    def __init__(self) -> None:
        self._display: Any = None
        self._task, self._shown_s = "", 0.0

    def __call__(self, task: str, done: int, total: int | None) -> None:
        if task == self._task and time.monotonic() - self._shown_s < _LEAST_INTERVAL_S:
            return
        self._task, self._shown_s = task, time.monotonic()
        amount = f'value="{done}" max="{total}"' if total else ""
        count = f"{done}/{total}" if total else ""
        self.show(f"<progress {amount}></progress> {html.escape(task)} {count}")

    def show(self, markup: str) -> None:
        from IPython.display import display

        content = {"text/html": markup, "text/plain": ""}
        if self._display:
            self._display.update(content, raw=True)
        elif markup:
            self._display = display(content, raw=True, display_id=True)
