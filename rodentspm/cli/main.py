"""The command's entry point. Commands import their work when they run, so that --help is quick."""

import logging
import sys
from typing import Annotated

import typer

from rodentspm.cli import analyse, atlas, batch, modalities, normalise, template
from rodentspm.support.errors import InputError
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
app.command()(normalise.normalise)
app.command()(normalise.segment)
app.command()(template.template)
app.command()(modalities.coregister)
app.command()(modalities.denoise)
app.command()(modalities.dti)
app.command()(batch.run)
app.command()(batch.translate)
app.add_typer(atlas.app, name="atlas")


class _StandardError(logging.Handler):
    """Looks standard error up at each message, because the progress bar swaps it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        lead = "Warning: " if record.levelno >= logging.WARNING else ""
        print(lead + record.getMessage(), file=sys.stderr)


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
    try:
        app(arguments, prog_name="rodentspm")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
