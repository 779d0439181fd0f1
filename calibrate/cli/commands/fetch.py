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
    from calibrate.series.fetching import fetch

    if source is None:
        _list_sources()
        return
    download = fetch(source, url=url, offline=offline, progress=True)
    for warning in download.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Retrieved {download.retrieved:%Y-%m-%d %H:%M} UTC, SHA-256 {download.sha256}", file=sys.stderr)
    print(download.path)


def _list_sources() -> None:
    from calibrate.ingest.download.sources import SOURCES

    width = max(map(len, SOURCES))
    for name, source in SOURCES.items():
        print(f"{name:{width}}  {source.description}")
        print(f"{'':{width}}  {source.url}")
