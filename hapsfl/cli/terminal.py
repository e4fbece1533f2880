"""Progress bars and log messages, both on stderr."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

#: It prints text as it is: a name in square brackets is no markup.
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _OnceEach(logging.Handler):
    """Shows a message once, however many runs of a study log it."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        message = ("warning: " if is_warning else "") + record.getMessage()
        if message not in self._shown:
            self._shown.add(message)
            stderr.print(message, style="yellow" if is_warning else "dim")


@contextmanager
def showing_progress(continues: bool = True) -> Iterator[Callable[[str, int, int | None], None]]:
    """Show the log, and give a callback that draws one bar. Off a terminal it prints lines."""
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=stderr,
        transient=True,
        speed_estimate_period=3600,
        disable=not stderr.is_terminal,
    )
    tenths_shown: dict[str, int] = {}

    def advance(name: str, done: int, total: int | None) -> None:
        if not display.tasks or display.tasks[0].description != name:
            for task_id in display.task_ids:
                display.remove_task(task_id)
            display.add_task(name, total=total, completed=done)
        task = display.tasks[0]
        display.update(task.id, completed=done, total=total)
        tenths = 10 * done // total if total else 0
        if display.disable and tenths_shown.get(name) != tenths:
            tenths_shown[name] = tenths
            left = f", about {task.time_remaining:.0f} s left" if task.time_remaining else ""
            stderr.print(f"{name} {done}/{total}{left}" if total else name)

    handler = _OnceEach()
    loggers = [logging.getLogger(name) for name in ("netsim", "fl", "scenarios", "hapsfl")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        with nullcontext() if display.disable else display:  # Older rich would print an empty line.
            yield advance
    except KeyboardInterrupt:
        again = "continues from what is saved" if continues else "starts again"
        stderr.print(f"Stopped. The same command, without --force, {again}.")
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
            logger.removeHandler(handler)
