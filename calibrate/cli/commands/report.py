"""`calibrate report`: draw a stored run's report again."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.cli.destinations import save
from calibrate.common.errors import InputError


def command(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run's folder, or its pipeline's for the latest.")
    ],
    to: Annotated[
        Path | None, options.option("--to", "FILE", "Write the page here, and leave the run alone.")
    ] = None,
) -> None:
    """Rebuild a report from a stored run alone."""
    from calibrate.runs.stored import open_run

    stored = open_run(run)
    if "parameters" not in stored.summary:
        raise InputError(f"{run}: is not one run. Name a run's folder, or a region's.")

    from calibrate.report.page import report_files

    files = report_files(stored)
    if to:
        save(to, files["report.html"])
    else:
        for name, content in files.items():
            save(stored.report.parent / name, content)
    terminal.say(str(to or stored.report))
