"""The command's entry point. Commands import their work when they run, so that --help is quick."""

import logging
import signal
import sys
from typing import Annotated, NoReturn

import typer

from rodentspm.cli import (
    analyse,
    atlas,
    batch,
    figure,
    files,
    labels,
    modalities,
    normalise,
    results,
    sections,
    template,
)
from rodentspm.cli.flags import as_flag
from rodentspm.support.arguments import spelling_arguments
from rodentspm.support.errors import InputError, describe_fault
from rodentspm.support.notices import log
from rodentspm.support.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(analyse.analyse)
app.command()(analyse.demo)
app.command()(results.results)
app.command()(results.regions)
app.command()(results.clusters)
app.command()(figure.figure)
app.command()(files.inspect)
app.command()(files.convert)
app.command()(normalise.normalise)
app.command()(normalise.segment)
app.command()(template.template)
app.command()(sections.sections)
app.command()(labels.label)
app.command()(labels.volumes)
app.command()(labels.compare)
app.command()(modalities.coregister)
app.command()(modalities.denoise)
app.command()(modalities.dti)
app.command()(batch.run)
app.command()(batch.translate)
app.add_typer(atlas.app, name="atlas")


class _StandardError(logging.Handler):
    """Looks standard error up at each message, because the progress bar swaps it while it runs."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            print(message, file=sys.stderr)
        elif message not in self._warned:
            self._warned.add(message)
            print(f"Warning: {message}", file=sys.stderr)


class _Stopped(BaseException):
    """Raised at a signal, so that unfinished files are removed on the way out."""


def _stop(number: int, frame: object) -> None:
    raise _Stopped(number)


def _fail(message: str, code: int = 2) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(code)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rodentspm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Statistical parametric mapping for mouse and rat brains."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A user's mistake exits 2 with a message and no traceback."""
    handler, level = _StandardError(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    heeded = (one for one in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(one) != signal.SIG_IGN)
    earlier = {number: signal.signal(number, _stop) for number in heeded}
    try:
        with spelling_arguments(as_flag):
            app(arguments, prog_name="rodentspm")
    except InputError as error:
        _fail(f"Error: {error}")
    except OSError as error:
        _fail(f"Error: {error.filename or 'Cannot go on'}: {describe_fault(error)}")
    except MemoryError:
        _fail("Error: The memory ran out. Close other programs, or give a larger --voxel-size.")
    except _Stopped as stop:
        cause = "Ctrl-C" if stop.args[0] == signal.SIGINT else "the system"
        _fail(
            f"Stopped by {cause}. No file is half-written. To go on, run the same command.",
            128 + stop.args[0],
        )
    finally:
        for number, action in earlier.items():
            signal.signal(number, action)
        log.removeHandler(handler)
        log.setLevel(level)
