from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.common.words import number, percent


@options.reads_files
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
    from calibrate.api.running import backtest
    from calibrate.common.spreadsheet import to_csv

    with terminal.progress() as progress:
        done = backtest(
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
            overrides=options.overrides(settings, seed=seed),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            **reading,
        )
    for text in done.warnings:
        terminal.warn(text)
    terminal.warn(f"Forecasts and scores: {done.path}", "progress")
    if csv:
        print(to_csv(done.forecasts), end="")
    elif done.table.empty:
        terminal.say(
            "None of the weeks that were forecast has been reported yet, so there is nothing to score."
        )
    else:
        heading = (
            "location",
            "target",
            "horizon",
            "forecasts",
            "WIS",
            "baseline WIS",
            "ratio",
            "median error",
            "bias",
            "50% coverage",
            "95% coverage",
        )
        terminal.say(terminal.table([heading, *map(_cells, done.table.itertuples())], left=2))


def _cells(row: Any) -> tuple[Any, ...]:
    scores = map(number, (row.wis, row.baseline_wis, row.relative_wis, row.median_error))
    coverage = map(percent, (row.coverage_50, row.coverage_95))
    return (row.location, row.target, row.horizon, row.forecasts, *scores, f"{row.bias:+.2f}", *coverage)
