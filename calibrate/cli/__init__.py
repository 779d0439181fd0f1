"""Parse arguments and print. Each module in `commands` is one command and imports its work lazily."""

import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from calibrate._version import __version__
from calibrate.cli import commands, process, terminal
from calibrate.common.errors import CalibrateError

# Set by hand. Python's own are (700, 10, 10), with which it searches for garbage again and again during imports.
GARBAGE_THRESHOLDS = (100_000, 20, 100)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Calibrate epidemic ODE models to surveillance data. Start with: calibrate run india-omicron"""


def build_app() -> typer.Typer:
    """Return the application, with a command for each module in `commands`."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,  # Rich would double the time of --help
        pretty_exceptions_enable=False,
    )
    for entry in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{entry.name}")
        app.command(entry.name)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit with its status. A fault that users can mend gets a message, not a traceback."""
    terminal.set_log()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no β
            stream.reconfigure(errors="backslashreplace")
    try:
        build_app()(arguments, prog_name="calibrate")
    except CalibrateError as error:
        terminal.warn(str(error), "error")
        sys.exit(error.exit_status)
    except BrokenPipeError:  # piped into `head`
        # Python flushes standard output as it exits, which would raise the error again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        terminal.warn(f"{place}{error.strerror or error}", "error")
        sys.exit(1)


def script() -> None:
    """Run a command in a process of its own, whose imported objects need neither collecting nor tearing down."""
    gc.set_threshold(*GARBAGE_THRESHOLDS)
    process.claim()
    try:
        main()
    finally:
        gc.freeze()
