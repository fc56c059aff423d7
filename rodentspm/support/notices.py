"""Telling the user what was detected, assumed or doubted, and how far a job has come."""

import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger("rodentspm")

Item = TypeVar("Item")


class _Listeners(threading.local):
    """Who gathers this thread's warnings, and the list that holds its messages back, if one does."""

    def __init__(self) -> None:
        self.gathering: list[list[str]] = []
        self.held: list[tuple[int, str]] | None = None


_listeners = _Listeners()


def _route(record: logging.LogRecord) -> bool:
    for messages in _listeners.gathering if record.levelno >= logging.WARNING else ():
        if record.getMessage() not in messages:
            messages.append(record.getMessage())
    if _listeners.held is None or hasattr(record, "at_once"):
        return True
    _listeners.held.append((record.levelno, record.getMessage()))
    return False


# A filter, not a handler: with a handler, logging would stop printing to standard error.
log.addFilter(_route)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings given meanwhile, so that a report can repeat them."""
    _listeners.gathering.append([])
    try:
        yield _listeners.gathering[-1]
    finally:
        _listeners.gathering.pop()


@contextmanager
def held_messages() -> Iterator[list[tuple[int, str]]]:
    """Hold back what this thread says meanwhile, with its levels, so that several threads' words keep
    their order.
    """
    outer, _listeners.held = _listeners.held, []
    try:
        yield _listeners.held
    finally:
        _listeners.held = outer


def with_progress(items: Sequence[Item], names: Sequence[str], action: str) -> Iterator[Item]:
    """Yield each item, showing its name on standard error: a bar on a terminal, else a line each."""
    if (
        not sys.stderr
        or not sys.stderr.isatty()
        or os.environ.get("TERM") == "dumb"
        or _listeners.held is not None
    ):
        for number, (item, name) in enumerate(zip(items, names, strict=True), 1):
            log.info("%s %d/%d: %s", action, number, len(items), name)
            yield item
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    text = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), text)
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        task = progress.add_task(action, total=len(items))
        for item, name in zip(items, names, strict=True):
            progress.update(task, description=f"{action} {name}")
            yield item
            progress.advance(task)
        progress.update(task, description=action)
