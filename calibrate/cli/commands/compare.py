"""`calibrate compare`: rank several models of the same data."""

from typing import Annotated

import typer

from calibrate.cli import options, terminal


def command(
    models: Annotated[
        list[str],
        typer.Argument(metavar="RUN_OR_PIPELINE...", help="Stored runs, or pipelines to run first."),
    ],
    series: Annotated[
        list[str] | None, typer.Option("--series", metavar="NAME", help="Score only this series.")
    ] = None,
    shared: Annotated[
        bool, typer.Option("--shared", help="Score only the observations that all of them have.")
    ] = False,
    origins: Annotated[
        int, typer.Option(metavar="N", help="Past weeks to forecast from. 0 skips the held-out score.")
    ] = 3,
    settings: options.Settings = None,
    out: options.Out = options.RESULTS,
    as_json: options.Json = False,
) -> None:
    """Compare models of the same data by information criteria, PSIS-LOO and held-out forecasts."""
    from calibrate.api.running import compare
    from calibrate.common.jsonfile import to_json

    with terminal.progress() as progress:
        result = compare(
            models,
            series=series or (),
            shared=shared,
            origins=origins,
            overrides=options.overrides(settings),
            out=out,
            progress=progress,
        )
    for text in result.warnings:
        terminal.warn(text)
    if as_json:
        print(to_json(result.to_dict()), end="")
    else:
        terminal.say("\n".join([*result.verdict, "", terminal.table(result.rows()), ""]))
        terminal.say(
            "Higher is better for LOO, and lower for the rest. Held-out is the forecast score over the best model's."
        )
        terminal.say(f"\nReport: {result.report}")
    if not result.converged:
        raise typer.Exit(terminal.CHECK_FAILED)
