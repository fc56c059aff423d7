"""Telling the user what was detected, assumed or doubted, and how far a job has come."""

import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Message = tuple[int, str]  # a level of `logging`, and the text


class _Listeners(threading.local):
    """The lists that this thread's messages go to.

    `warning_lists` has a list for each open `collected_warnings` block. `held_back` is the list of the
    innermost `held_messages` block, or None outside one.
    """

    def __init__(self) -> None:
        self.warning_lists: list[list[str]] = []
        self.held_back: list[Message] | None = None


_listeners = _Listeners()


def _pass_to_listeners(record: logging.LogRecord) -> bool:
    """Hand a message to this thread's listeners, and tell `logging` whether to print it now."""
    if record.levelno >= logging.WARNING:
        for warnings in _listeners.warning_lists:
            if record.getMessage() not in warnings:
                warnings.append(record.getMessage())
    if _listeners.held_back is None or hasattr(record, "at_once"):
        return True
    _listeners.held_back.append((record.levelno, record.getMessage()))
    return False


class _Notices(logging.LoggerAdapter):
    """The logger `rodentspm`, whose warnings reach results and reports even if the user has silenced it."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        if self.isEnabledFor(level):
            self.logger.log(level, msg, *args, stacklevel=2, **kwargs)  # the caller's line, and not this one
        elif level >= logging.WARNING:
            _pass_to_listeners(logging.LogRecord(self.name, level, "", 0, msg, args, None))


log = _Notices(logging.getLogger("rodentspm"))
# A filter, not a handler: with a handler, logging would stop printing to standard error.
log.logger.addFilter(_pass_to_listeners)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the distinct warnings of a `with` block, so that a report can repeat them."""
    _listeners.warning_lists.append([])
    try:
        yield _listeners.warning_lists[-1]
    finally:
        _listeners.warning_lists.pop()


@contextmanager
def held_messages() -> Iterator[list[Message]]:
    """Yield a list that takes this thread's messages in a `with` block, which are then not printed.

    The caller can so print the messages of several threads in order. A message that is logged with
    `extra={"at_once": True}` is not held back.
    """
    outer = _listeners.held_back
    _listeners.held_back = []
    try:
        yield _listeners.held_back
    finally:
        _listeners.held_back = outer


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's messages in a `with` block, which is a trial whose results the user never gets."""
    outer_lists = _listeners.warning_lists
    _listeners.warning_lists = []
    try:
        with held_messages():
            yield
    finally:
        _listeners.warning_lists = outer_lists


def with_progress(items: Sequence[Item], names: Sequence[str], action: str) -> Iterator[Item]:
    """Yield each item, and show the `action` and the item's name on standard error.

    A terminal gets a progress bar. Anything else gets one line for each item.
    """
    if _can_draw_bar():
        yield from _with_bar(items, names, action)
        return
    for number, (item, name) in enumerate(zip(items, names, strict=True), 1):
        log.info("%s %d/%d: %s", action, number, len(items), name)
        yield item


def _can_draw_bar() -> bool:
    """Tell whether standard error is a capable terminal that this thread may write to."""
    if not sys.stderr or not sys.stderr.isatty():
        return False
    return os.environ.get("TERM") != "dumb" and _listeners.held_back is None


def _with_bar(items: Sequence[Item], names: Sequence[str], action: str) -> Iterator[Item]:
    """Yield each item while a progress bar shows its name."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    description = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), description)
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        task = progress.add_task(action, total=len(items))
        for item, name in zip(items, names, strict=True):
            progress.update(task, description=f"{action} {name}")
            yield item
            progress.advance(task)
        progress.update(task, description=action)
