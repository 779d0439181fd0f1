"""`calibrate forecast`: forecast counts from a data file, or write a hub's submission."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.cli.process import drawing_helpers
from calibrate.cli.reading import reads_files

_WHOLE_NUMBER = re.compile(r"\s*[-+]?[0-9]{1,9}\s*")


@reads_files
def command(
    files: options.DataFiles,
    region: Annotated[
        str | None, option("--region", "R", "A name, alias, ISO code or Indian state code.")
    ] = None,
    as_of: Annotated[str | None, option("--as-of", "DATE", "Use only what was known on this day.")] = None,
    series: options.SeriesName = None,
    hub: Annotated[
        Path | None, option("--hub", "TASKS", "Write a submission that meets this tasks.json.")
    ] = None,
    hub_target: Annotated[
        str | None, option("--hub-target", "T", "The hub's target, if it is ambiguous.")
    ] = None,
    model_id: Annotated[str, option("--model-id", "TEAM-MODEL", "Your name at the hub.")] = "calibrate-pool",
    population: options.Population = None,
    out: options.Out = options.RESULTS,
    csv: Annotated[bool, typer.Option("--csv", help="Print the weekly forecast as hubverse rows.")] = False,
    daily: Annotated[
        bool, typer.Option("--daily", help="Print the daily forecast as hubverse rows.")
    ] = False,
    as_json: options.Json = False,
    weeks: Annotated[
        list[str] | None,
        option(
            "--weeks",
            "N|iso|mmwr",
            "The weeks to forecast, or the calendar of numbered weeks. Repeat it for both.",
        ),
    ] = None,
    method: options.MethodChoice = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    **reading: Any,
) -> None:
    """Forecast counts from a data file, with no pipeline."""
    horizon, calendar = _horizon_and_calendar(weeks or [])
    reading["weeks"] = calendar
    overrides = options.overrides(settings, {"forecast.weeks": horizon, "fit.method": method, "seed": seed})
    common_arguments: dict[str, Any] = {
        "series": series,
        "as_of": as_of,
        "population": population,
        "out": out,
        "overrides": overrides,
        **reading,
    }

    if hub:
        from calibrate.api.forecasting import submit

        with terminal.progress() as progress:
            submission = submit(
                files,
                hub,
                region or "all",
                target=hub_target,
                model_id=model_id,
                method=str(method or options.Method.laplace),
                progress=progress,
                **common_arguments,
            )
        for text in submission.warnings:
            terminal.warn(text)
        terminal.say(str(submission.path))
        return

    with drawing_helpers(), terminal.progress() as progress:
        # Imported after the helpers have started, so that they load at the same time.
        from calibrate.api.forecasting import forecast
        from calibrate.cli.summaries import conclude

        run = forecast(files, region, progress=progress, **common_arguments)
    terminal.warn(f"To change it, copy and edit {run.report.with_name('as-written.toml')}", "progress")
    if daily:
        conclude(run, instead=run.text("forecast_daily.csv"))
    elif csv:
        conclude(run, instead=run.text("forecast.csv"))
    else:
        conclude(run, as_json=as_json)


def _horizon_and_calendar(arguments: list[str]) -> tuple[int | None, str | None]:
    """Sort the arguments of `--weeks` into a number of weeks to forecast, and the calendar of a file's weeks."""
    horizon = None
    calendar = None
    for argument in arguments:
        if _WHOLE_NUMBER.fullmatch(argument):
            horizon = int(argument)
        else:
            calendar = argument
    return horizon, calendar
