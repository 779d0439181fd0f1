"""`calibrate prune`: delete a pipeline's old runs."""

from typing import Annotated

import typer

from calibrate.cli import options, terminal


def command(
    pipeline: options.PipelineOrItsRuns,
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
    # A dry run comes first in any case. It refuses a folder with no runs, which taking the lock would create.
    old = prune(home, keep, dry_run=True)
    if not dry_run:
        with exclusive(home):
            old = prune(home, keep)
    if downloads:
        for source in SOURCES:
            old += Store(source).prune(keep, dry_run=dry_run)

    verb = "would delete" if dry_run else "deleted"
    for path in old:
        terminal.say(f"{verb} {path}")
    if not old:
        terminal.say("There is nothing to delete.")
