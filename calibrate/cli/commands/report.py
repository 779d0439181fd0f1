from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.errors import InputError


def command(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run's folder, or its pipeline's for the latest.")
    ],
    to: Annotated[
        Path | None, options.option("--to", "FILE", "Write the page here, and leave the run alone.")
    ] = None,
) -> None:
    """Rebuild a report from a stored run alone."""
    from calibrate.runs.stored import load_run

    stored = load_run(run)
    if "parameters" not in stored.summary:
        raise InputError(f"{run}: is not one run. Name a run's folder, or a region's.")

    from calibrate.report.page import write_report

    terminal.say(str(write_report(stored, to)))
