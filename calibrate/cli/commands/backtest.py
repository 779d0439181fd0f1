"""`calibrate backtest`: forecast from past dates, and score the forecasts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.cli.reading import reads_files
from calibrate.common.words import number, percent


@reads_files
def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Data files for the default forecaster, or a pipeline."),
    ],
    start: Annotated[str, option("--from", "DATE", "The first origin.")],
    end: Annotated[str, option("--to", "DATE", "The last origin.")],
    regions: Annotated[
        list[str] | None, option("--region", "R", "Repeat it for several, or give 'all'.")
    ] = None,
    every: Annotated[int, option("--every", "DAYS", "Days between origins.")] = 7,
    lag: Annotated[
        int, option("--lag", "DAYS", "See the version of the data this long after each origin.")
    ] = 0,
    series: options.SeriesName = None,
    population: options.Population = None,
    out: options.Out = options.RESULTS,
    csv: Annotated[bool, typer.Option("--csv", help="Print every forecast as hubverse rows.")] = False,
    method: options.MethodChoice = options.Method.laplace,
    seed: options.Seed = None,
    settings: options.Settings = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    **reading: Any,
) -> None:
    """Forecast from past dates, and score the forecasts."""
    from calibrate.api.forecasting import backtest
    from calibrate.common.spreadsheet import to_csv

    with terminal.progress() as progress:
        result = backtest(
            files,
            regions,
            start=start,
            end=end,
            every=every,
            lag=lag,
            series=series,
            population=population,
            method=str(method),
            out=out,
            overrides=options.overrides(settings, {"seed": seed}),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            **reading,
        )
    for text in result.warnings:
        terminal.warn(text)
    terminal.warn(f"Forecasts and scores: {result.path}", "progress")

    if csv:
        print(to_csv(result.forecasts), end="")
    elif result.table.empty:
        terminal.say(
            "None of the weeks that were forecast has been reported yet, so there is nothing to score."
        )
    else:
        rows = [_cells(scores) for scores in result.table.itertuples()]
        headings = list(rows[0])
        terminal.say(terminal.table([headings, *(list(row.values()) for row in rows)], left=2))


def _cells(scores: Any) -> dict[str, object]:
    """Return a row of the backtest's table as it is shown, by heading."""
    return {
        "location": scores.location,
        "target": scores.target,
        "horizon": scores.horizon,
        "forecasts": scores.forecasts,
        "WIS": number(scores.wis),
        "baseline WIS": number(scores.baseline_wis),
        "ratio": number(scores.relative_wis),
        "median error": number(scores.median_error),
        "bias": f"{scores.bias:+.2f}",
        "50% coverage": percent(scores.coverage_50),
        "95% coverage": percent(scores.coverage_95),
    }
