"""`calibrate history`: a pipeline's estimates, from run to run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.common.errors import require_known
from calibrate.common.words import number

if TYPE_CHECKING:
    import pandas as pd

RUN_HEADINGS = ("run", "region", "data to", "converged")
# Both set by hand, to keep the table narrow. `--csv` has everything.
MOST_QUANTITIES = 8
QUANTITIES_WITH_INTERVALS = 2  # R0 and Rt come first


def command(
    pipeline: options.PipelineOrItsRuns,
    out: options.Out = options.RESULTS,
    region: Annotated[str | None, option("--region", "R", "One region of a pipeline that has many.")] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every estimate, with its interval.")] = False,
    plot: Annotated[Path | None, option("--plot", "PICTURE", "Draw them to a .png, .svg or .pdf.")] = None,
) -> None:
    """Show how a pipeline's estimates moved from run to run."""
    from calibrate.api.running import history
    from calibrate.common.spreadsheet import to_csv

    table = history(pipeline, out=out)
    if region:
        require_known(region, table["region"], "region")
        table = table[table["region"] == region]
    if plot:
        from calibrate.report.history import draw_history

        draw_history(table, plot)
    if csv:
        print(to_csv(table), end="")
    else:
        terminal.say(terminal.table(_row_for_each_run(table), left=len(RUN_HEADINGS)))


def _row_for_each_run(table: "pd.DataFrame") -> list[list[str]]:
    """Return a row of headings, and then a row for each run, with a column for each of the first quantities."""
    quantities = list(dict.fromkeys(table["quantity"]))[:MOST_QUANTITIES]
    rows = [[*RUN_HEADINGS, *quantities]]
    for (region, run), estimates in table.groupby(["region", "run"], sort=False):
        cells = {}
        for estimate in estimates.itertuples():
            cell = number(estimate.median)
            if estimate.quantity in quantities[:QUANTITIES_WITH_INTERVALS]:
                cell += f" ({number(estimate.lower)} to {number(estimate.upper)})"
            cells[estimate.quantity] = cell

        first = estimates.iloc[0]
        end = str(first["end"]).removesuffix(" 00:00:00")  # pandas gives a date the time of midnight
        converged = "yes" if first["converged"] else "no"
        rows.append([run, region, end, converged, *(cells.get(name, "") for name in quantities)])
    return rows
