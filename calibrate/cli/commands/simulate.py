"""`calibrate simulate`: solve a model forward."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.cli.destinations import check_destination, save
from calibrate.cli.values import parse_sweeps, parse_values


def command(
    model: options.ModelName,
    preset: options.Preset = None,
    settings: options.Values = None,
    days: Annotated[float, typer.Option(metavar="N", help="How long to simulate.")] = 180,
    step: Annotated[float, typer.Option(metavar="DAYS", help="The time between rows.")] = 1,
    sweeps: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="NAME=A,B,C", help="Repeat for each value, or for LOW:HIGH:COUNT."),
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every digit.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Also draw the compartments.")] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Draw only this compartment.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Draw on a logarithmic scale.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the plot if it exists.")] = False,
) -> None:
    """Simulate a model, once or over a sweep of values."""
    from calibrate.analysis import simulation
    from calibrate.api.modelling import model_to_simulate
    from calibrate.cli.terminal import say, table, warn
    from calibrate.common.errors import located, require_known
    from calibrate.common.spreadsheet import to_csv
    from calibrate.models.contacts import contact_warnings

    check_destination(plot, ".png", force=force)
    values, sweep = parse_values(settings or []), parse_sweeps(sweeps or [])
    chosen, paths = model_to_simulate(model, preset, values)
    with located(f"{model}: --show"):
        for name in show or ():
            for member in chosen.members(name):
                require_known(member, chosen.compartments, "compartment")
    with located(model):
        result = simulation.simulate(chosen, days=days, sweep=sweep, step=step, paths=paths)
    if plot:
        from calibrate.report.model_pages import simulation_plot

        save(
            plot,
            simulation_plot(chosen, result, show or (chosen.outline or chosen).compartments, log=log).png,
        )
        warn(str(plot), "plot")
    for text in contact_warnings(chosen):
        warn(text)
    if chosen.errata:
        warn(f"this model corrects faults in its source. See: calibrate models {model}", "note")
    if as_csv:
        print(to_csv(result), end="")
        return
    shown = simulation.sweep_summary(chosen, sweep, days) if sweep and not paths else result
    rows = (
        [f"{value:.0f}" if 1e5 <= value < 1e12 else f"{value:.6g}" for value in row]
        for row in shown.to_numpy()
    )
    say(table([list(shown.columns), *rows], left=0))
