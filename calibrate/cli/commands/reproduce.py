"""`calibrate reproduce`: redraw a paper's experiments and audit its figures."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options, terminal

MARGIN = " " * len("DIFFERS  ")  # in which each finding's verdict stands


def command(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A published model's name, or a file of experiments.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the report's folder is made.")
    ] = options.RESULTS,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Redraw a paper's experiments, with its printed figures beside computed ones."""
    from calibrate.common.jsonfile import to_json
    from calibrate.papers.replication import reproduce

    with terminal.progress() as progress:
        reproduction = reproduce(model, out=out, progress=progress)
    if as_json:
        print(to_json(asdict(reproduction)), end="")
        return

    terminal.say(reproduction.title)
    for finding in reproduction.findings:
        verdict = "agrees" if finding.agrees else "DIFFERS"
        terminal.say(f"\n{verdict:{len(MARGIN)}}{finding.where}: {finding.what}")
        terminal.say(f"{MARGIN}printed {finding.printed}, computed {finding.shown}")
        if finding.reason:
            terminal.say(f"{MARGIN}{finding.reason}")
    terminal.say(f"\nReport: {reproduction.report}")
