"""`calibrate fetch`: download a publisher's file into the cache."""

import sys
from typing import Annotated

import typer


def command(
    source: Annotated[
        str | None, typer.Argument(metavar="[SOURCE]", help="Such as who. Leave it out to list the sources.")
    ] = None,
    url: Annotated[
        str | None, typer.Option("--url", metavar="PLACE", help="Another address, or a local file or folder.")
    ] = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Use the cached copy, and say how old it is.")
    ] = False,
) -> None:
    """Download a publisher's data, and print the path of the cached copy."""
    from calibrate.ingest.download.sources import SOURCES
    from calibrate.series.fetching import fetch

    if source is None:
        width = max(map(len, SOURCES))
        for name, known in SOURCES.items():
            print(f"{name:{width}}  {known.description}\n{'':{width}}  {known.url}")
        return
    download = fetch(source, url=url, offline=offline, progress=True)
    for warning in download.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Retrieved {download.retrieved:%Y-%m-%d %H:%M} UTC, SHA-256 {download.sha256}", file=sys.stderr)
    print(download.path)
