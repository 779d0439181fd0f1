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
from calibrate.cli import commands, options, terminal
from calibrate.common.errors import CalibrateError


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
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,  # Rich would double the time of --help
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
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
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        terminal.warn(f"{place}{error.strerror or error}", "error")
        sys.exit(1)


def script() -> None:
    """The command's own process. Its millions of imported objects need neither collecting nor tearing down."""
    gc.set_threshold(100_000, 20, 100)
    options.process["is_own"] = True
    try:
        main()
    finally:
        gc.freeze()
