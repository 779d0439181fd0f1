"""`calibrate analyze`: R0, equilibria, stability and sensitivity."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options
from calibrate.cli.destinations import check_destination, save
from calibrate.cli.values import parse_ranges, parse_values

STARTS = 64


def command(
    model: options.ModelName,
    preset: options.Preset = None,
    settings: options.Values = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    controls: Annotated[
        list[str] | None,
        typer.Option("--control", metavar="NAME", help="Find where R0 crosses 1 for this parameter only."),
    ] = None,
    contour: Annotated[str | None, typer.Option(metavar="X,Y", help="Two parameters to map R0 over.")] = None,
    indices: Annotated[
        bool,
        typer.Option("--global", help="Add PRCC, Sobol indices and the check from many starting states."),
    ] = False,
    starts: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"Random starting states to follow [default: {STARTS} with --global or --report].",
        ),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH", help="A range for the indices or the contour."),
    ] = None,
    spread: Annotated[
        float, typer.Option(metavar="SHARE", help="How far the other parameters range from their values.")
    ] = 0.25,
    samples: Annotated[int, typer.Option(metavar="N", help="Samples for the indices.")] = 1024,
    days: Annotated[int, typer.Option(metavar="N", help="The length of the outbreaks in the indices.")] = 180,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the random samples.")] = 1,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with figures.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the page if it exists.")] = False,
) -> None:
    """Derive a model's R0, equilibria, stability and sensitivity."""
    from calibrate.api.modelling import analyze
    from calibrate.cli.terminal import say, table, warn
    from calibrate.common.jsonfile import to_json
    from calibrate.report import analysis_sections

    check_destination(report, ".html", force=force)
    found = analyze(
        model,
        preset=preset,
        values=parse_values(settings or []),
        controls=controls or (),
        contour=[name.strip() for name in contour.split(",")] if contour else bool(report),
        starts=STARTS * bool(indices or report) if starts is None else starts,
        indices=indices,
        ranges=parse_ranges(ranges or []),
        spread=spread,
        samples=samples,
        days=days,
        seed=seed,
    )
    if report:
        from calibrate.report.analysis_page import analysis_page

        save(report, analysis_page(found))
        warn(str(report), "report")
    for note in found.notes:
        warn(note, "note")
    if found.model.errata and not found.posterior:
        warn(f"this model corrects faults in its source. See: calibrate models {model}", "note")
    if as_json:
        print(to_json(found.to_dict()), end="")
        return
    say(found.model.title)
    for section in analysis_sections.sections(found):
        say("\n".join(["", section.title, *(f"  {line}" for line in section.lines)]))
        if section.key == "R0" and found.formula:
            say(f"  LaTeX: {found.formula.latex}")
        for rows in filter(None, [section.rows, *(section.details if section.key == "sensitivity" else ())]):
            say("\n" + "\n".join(f"  {line}" for line in table(rows).splitlines()))
    if grid := found.contour:
        step = len(grid.x) // 6
        lines = [
            (f"{y:.4g}", *(f"{r0:.4g}" for r0 in row[::step]))
            for y, row in zip(grid.y[::step], grid.r0[::step], strict=True)
        ]
        say(f"\nR0 by {grid.names[0]} (across) and {grid.names[1]} (down)")
        say(table([("", *(f"{x:.4g}" for x in grid.x[::step])), *lines], left=0))
    if not indices:
        say("\nAdd --global for PRCC, Sobol indices and a check from many starting states.")
