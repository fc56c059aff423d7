"""Telling the user what was detected, assumed or doubted, and how far a job has come."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger("rodentspm")

Item = TypeVar("Item")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings given meanwhile, so that a report can repeat them."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.getMessage() not in messages:
            messages.append(record.getMessage())
        return True

    # A filter, not a handler: with a handler, logging would stop printing to standard error.
    log.addFilter(keep)
    try:
        yield messages
    finally:
        log.removeFilter(keep)


def with_progress(items: Sequence[Item], names: Sequence[str], action: str) -> Iterator[Item]:
    """Yield each item, showing its name on standard error: a bar on a terminal, else a line each."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not console.is_interactive:
        for number, (item, name) in enumerate(zip(items, names, strict=True), 1):
            log.info("%s %d/%d: %s", action, number, len(items), name)
            yield item
        return
    text = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), text)
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        task = progress.add_task(action, total=len(items))
        for item, name in zip(items, names, strict=True):
            progress.update(task, description=f"{action} {name}")
            yield item
            progress.advance(task)
        progress.update(task, description=action)
