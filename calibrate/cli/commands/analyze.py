"""`calibrate analyze`: R0, equilibria, stability and sensitivity."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli import options
from calibrate.cli.destinations import check_destination, save
from calibrate.cli.terminal import indented, say, table, warn
from calibrate.cli.values import parse_ranges, parse_values

if TYPE_CHECKING:
    from calibrate.analysis.result import Analysis

DEFAULT_STARTS = 64  # random starting states. Set by hand, as a check that stays quick.
CONTOUR_INTERVALS = 6  # along each side of the printed table. Set by hand, to fit a terminal's width.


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
            help=f"Random starting states to follow [default: {DEFAULT_STARTS} with --global or --report].",
        ),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH", help="A range for the indices or the contour."),
    ] = None,
    spread: Annotated[
        float,
        typer.Option(metavar="PROPORTION", help="How far the other parameters range from their values."),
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
    from calibrate.common.jsonfile import to_json

    check_destination(report, ".html", force=force)
    if starts is None:
        starts = DEFAULT_STARTS if indices or report else 0
    # A page always has a contour. Unless two parameters are named, it is of those that matter most.
    contour_of = [name.strip() for name in contour.split(",")] if contour else bool(report)
    analysis = analyze(
        model,
        preset=preset,
        values=parse_values(settings or []),
        controls=controls or (),
        contour=contour_of,
        starts=starts,
        indices=indices,
        ranges=parse_ranges(ranges or []),
        spread=spread,
        samples=samples,
        days=days,
        seed=seed,
    )

    if report:
        from calibrate.report.analysis_page import analysis_page

        save(report, analysis_page(analysis))
        warn(str(report), "report")
    for note in analysis.notes:
        warn(note, "note")
    if analysis.model.errata and not analysis.posterior:
        warn(f"this model corrects faults in its source. See: calibrate models {model}", "note")

    if as_json:
        print(to_json(analysis.to_dict()), end="")
        return
    _show_sections(analysis)
    _show_contour(analysis)
    if not indices:
        say("\nAdd --global for PRCC, Sobol indices and a check from many starting states.")


def _show_sections(analysis: "Analysis") -> None:
    from calibrate.report.analysis_sections import sections

    say(analysis.model.title)
    for section in sections(analysis):
        say(f"\n{section.title}")
        for line in section.lines:
            say(f"  {line}")
        if section.key == "R0" and analysis.formula:
            say(f"  LaTeX: {analysis.formula.latex}")
        tables = [section.rows]
        if section.key == "sensitivity":  # other sections' details are only for the page
            tables += section.details
        for rows in filter(None, tables):
            say("\n" + indented(table(rows)))


def _show_contour(analysis: "Analysis") -> None:
    """Show R0 at a few points of the contour's grid, if there is one."""
    contour = analysis.contour
    if not contour:
        return
    stride = len(contour.x) // CONTOUR_INTERVALS
    rows = [["", *(f"{x:.4g}" for x in contour.x[::stride])]]
    for y, r0_by_x in zip(contour.y[::stride], contour.r0[::stride], strict=True):
        rows.append([f"{y:.4g}", *(f"{r0:.4g}" for r0 in r0_by_x[::stride])])
    across, down = contour.names
    say(f"\nR0 by {across} (across) and {down} (down)")
    say(table(rows, left=0))
