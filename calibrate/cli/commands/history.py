from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.common.errors import require_known
from calibrate.common.words import number

MOST_COLUMNS = 8


def command(
    pipeline: Annotated[
        str, typer.Argument(metavar="PIPELINE", help="A pipeline, or the folder of its runs.")
    ],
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
        return
    names = list(dict.fromkeys(table["quantity"]))[:MOST_COLUMNS]
    rows = [["run", "region", "data to", "converged", *names]]
    for (place, run), estimates in table.groupby(["region", "run"], sort=False):
        cells = {
            row.quantity: number(row.median)
            + f" ({number(row.lower)} to {number(row.upper)})" * (row.quantity in names[:2])
            for row in estimates.itertuples()
        }
        first = estimates.iloc[0]
        end = str(first["end"]).removesuffix(" 00:00:00")
        rows.append([run, place, end, "yes" if first["converged"] else "no"])
        rows[-1] += [cells.get(name, "") for name in names]
    terminal.say(terminal.table(rows, left=4))
