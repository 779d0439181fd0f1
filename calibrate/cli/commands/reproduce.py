"""`calibrate reproduce`: redraw a paper's experiments and audit its figures."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A published model's name, or a file of experiments.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the report's folder is made.")] = Path(
        "results"
    ),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Redraw a paper's experiments, with its printed figures beside computed ones."""
    from dataclasses import asdict

    from calibrate.cli.terminal import progress, say
    from calibrate.common.jsonfile import to_json
    from calibrate.papers.replication import reproduce

    with progress() as watch:
        done = reproduce(model, out=out, progress=watch)
    if as_json:
        print(to_json(asdict(done)), end="")
        return
    say(done.title)
    for each in done.findings:
        say(f"\n{'agrees ' if each.agrees else 'DIFFERS'}  {each.where}: {each.what}")
        say(
            f"{'':9}printed {each.printed}, computed {each.shown}"
            + f"\n{'':9}{each.reason}" * bool(each.reason)
        )
    say(f"\nReport: {done.report}")
