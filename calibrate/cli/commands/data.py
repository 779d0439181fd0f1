"""`calibrate data`: describe, print or draw surveillance files."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibrate.cli.options import DataFiles, option
from calibrate.cli.reading import reads_files

if TYPE_CHECKING:
    from calibrate.series.dataset import Dataset
    from calibrate.series.selection import Query


@reads_files
def command(
    files: DataFiles,
    region: Annotated[str | None, option("--region", "R", "A name, alias, ISO code or state's code.")] = None,
    series: Annotated[
        str | None, option("--series", "S", "cases, deaths, active, ... or a column's name.")
    ] = None,
    start: Annotated[str | None, option("--from", "DATE", "The first date, as 2021-03-31.")] = None,
    end: Annotated[str | None, option("--to", "DATE", "The last date.")] = None,
    as_of: Annotated[str | None, option("--as-of", "DATE", "What was known on this day.")] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print date,region,series,value,days.")] = False,
    plot: Annotated[
        Path | None, option("--plot", "PICTURE", "Draw the series to a .png, .svg or .pdf.")
    ] = None,
    nowcast: Annotated[
        bool, typer.Option("--nowcast", help="Print what the last counts will come to.")
    ] = False,
    regions: Annotated[bool, typer.Option("--regions", help="List every region.")] = False,
    cleaned: Annotated[
        bool, typer.Option("--clean", help="The values that a fit uses, not the published ones.")
    ] = False,
    negatives: Annotated[
        str | None,
        option("--negatives", "POLICY", "Clean with: replace (default), spread, drop, zero or error."),
    ] = None,
    backlogs: Annotated[
        str | None,
        option("--backlogs", "POLICY", "Clean with: replace (default), spread, drop, keep or error."),
    ] = None,
    **reading: Any,
) -> None:
    """Describe a data file, print its series as CSV, or draw them."""
    from calibrate.common.spreadsheet import to_csv
    from calibrate.ingest.options import ReadOptions
    from calibrate.series.cleaning import Policy
    from calibrate.series.dataset import open_dataset
    from calibrate.series.describe import describe
    from calibrate.series.selection import Query, as_date, date_range

    if nowcast:
        from calibrate.api import nowcasting

        _print(to_csv(nowcasting.nowcast(files, region, series, as_of=as_of, **reading)), "utf-8")
        return

    policy = Policy(negatives or Policy.negatives, backlogs or Policy.backlogs)
    first, last = date_range(start, end)
    as_published = Query(region, series, first, last, as_of=as_date(as_of))
    query = replace(as_published, policy=policy) if cleaned or negatives or backlogs else as_published
    dataset = open_dataset(files, ReadOptions(**reading))

    if plot:
        from calibrate.series.plot import draw

        draw(as_published.select(dataset), plot, policy)
        print(f"Drew {plot}", file=sys.stderr)
    if csv:
        _print_csv(dataset, query)
    elif regions:
        _print("\n".join(dataset.regions) + "\n", sys.stdout.encoding)
    else:
        _print(describe(dataset, query) + "\n", sys.stdout.encoding)


def _print_csv(dataset: "Dataset", query: "Query") -> None:
    """Print the series as CSV, and their notes on standard error."""
    from calibrate.common.spreadsheet import to_csv
    from calibrate.series.selection import to_frame

    table = to_frame(query.select(dataset))
    for note in table.attrs.pop("notes"):
        print(f"note: {note}", file=sys.stderr)
    if table.empty:
        print(
            f"No reports in these dates; the rows span {dataset.dates[0]} to {dataset.dates[-1]}.",
            file=sys.stderr,
        )
    _print(to_csv(table), "utf-8")


def _print(text: str, encoding: str) -> None:
    """Print in this encoding, with `?` for what it lacks. A name that cannot be shown must not stop the command."""
    sys.stdout.buffer.write(text.encode(encoding, "replace"))
    sys.stdout.flush()
