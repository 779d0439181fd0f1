"""`calibrate init`: write a model and a pipeline to start from."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli.terminal import say


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write a commented model, pipeline and data file to start from."""
    from calibrate.pipeline.loading.starter import init

    for path in init(folder, force=force):
        say(f"Wrote {path}")
    say(f"\nNext: calibrate run {folder / 'pipeline.toml'}")
