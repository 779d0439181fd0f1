"""`calibrate simulate`: solve a model forward."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli import options
from calibrate.cli.destinations import check_destination, save
from calibrate.cli.terminal import say, table, warn
from calibrate.cli.values import parse_sweeps, parse_values
from calibrate.common.errors import located, require_known

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.models.model import Model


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
    from calibrate.common.spreadsheet import to_csv
    from calibrate.models.contacts import contact_warnings

    check_destination(plot, ".png", force=force)
    values = parse_values(settings or [])
    sweep = parse_sweeps(sweeps or [])
    chosen, paths = model_to_simulate(model, preset, values)
    with located(f"{model}: --show"):
        _require_compartments(chosen, show or [])
    with located(model):
        result = simulation.simulate(chosen, days=days, sweep=sweep, step=step, paths=paths)

    if plot:
        from calibrate.report.model_pages import simulation_plot

        compartments = show or (chosen.outline or chosen).compartments
        save(plot, simulation_plot(chosen, result, compartments, log=log).png)
        warn(str(plot), "plot")
    for text in contact_warnings(chosen):
        warn(text)
    if chosen.errata:
        warn(f"this model corrects faults in its source. See: calibrate models {model}", "note")

    if as_csv:
        print(to_csv(result), end="")
    elif sweep and not paths:  # a sweep's summary holds only while the parameters are constant
        _show(simulation.sweep_summary(chosen, sweep, days))
    else:
        _show(result)


def _require_compartments(model: "Model", names: list[str]) -> None:
    """Refuse a name that is not a compartment's. One may stand for all its groups."""
    for name in names:
        for member in model.members(name):
            require_known(member, model.compartments, "compartment")


def _show(numbers: "pd.DataFrame") -> None:
    rows = [[_cell(value) for value in row] for row in numbers.to_numpy()]
    say(table([list(numbers.columns), *rows], left=0))


def _cell(value: float) -> str:
    """Write six significant digits, but a large number of people in full and with no exponent."""
    if 1e5 <= value < 1e12:
        return f"{value:.0f}"
    return f"{value:.6g}"
