from typing import Annotated

import typer

from calibrate.cli import options, terminal


def command(
    pipeline: Annotated[
        str, typer.Argument(metavar="PIPELINE", help="A pipeline, or the folder of its runs.")
    ],
    keep: Annotated[int, options.option("--keep", "N", "The newest runs to keep, for each region.")],
    out: options.Out = options.RESULTS,
    downloads: Annotated[
        bool, typer.Option("--downloads", help="Also keep only N cached copies of each source.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List them, and delete nothing.")] = False,
) -> None:
    """Delete a pipeline's old runs. Nothing else ever does."""
    from calibrate.api.running import find_home
    from calibrate.ingest.download.sources import SOURCES
    from calibrate.ingest.download.store import Store
    from calibrate.jobs.launch import exclusive
    from calibrate.runs.history import prune

    home = find_home(pipeline, out)
    old = prune(home, keep, dry_run=True)
    if not dry_run:
        with exclusive(home):
            old = prune(home, keep)
    for source in SOURCES if downloads else ():
        old += Store(source).prune(keep, dry_run=dry_run)
    for path in old:
        terminal.say(f"{'would delete' if dry_run else 'deleted'} {path}")
    if not old:
        terminal.say("There is nothing to delete.")
