"""A run's report: one HTML file that needs no other."""

from functools import partial
from pathlib import Path
from typing import Any

from calibrate.models.notation import equations
from calibrate.models.reading import build_model
from calibrate.objective.free_parameters import Role
from calibrate.pipeline.spec import Method
from calibrate.report import fit_figures, forecast_figures, group_figures
from calibrate.report.canvas import Image
from calibrate.report.figures import DRAWERS, Drawer, images_of, pictures_of
from calibrate.report.findings import leading
from calibrate.report.headline import headline, number_format
from calibrate.report.helpers import shared_out
from calibrate.report.html import render
from calibrate.report.identifiability import describe_tie
from calibrate.runs.stored import StoredRun
from calibrate.runs.summary import Summary


def report_files(run: StoredRun) -> dict[str, bytes]:
    """Return the contents of report.html and of each file in figures/, by their paths in the run's folder."""
    summary = run.results
    sections = _images_by_section(run)
    model = build_model(run.model_description)
    page = render(
        "run.html",
        **_summary_context(summary),
        pictures=sections,
        ties=[describe_tie(tie, summary) for tie in summary.ties],
        model=model,
        equations=equations(model),
        run_name=Path(summary.run_dir or "").name,
    )
    figures = {f"figures/{image.name}.png": image.png for images in sections.values() for image in images}
    return figures | {"report.html": page.encode()}


def notebook_view(run: StoredRun) -> str:
    """Return the findings, the parameters and the first figure, as a fragment of a page."""
    drawers: list[Drawer] = [fit_figures.fits, group_figures.fits]
    if run.results.leads_with_forecast:
        drawers.insert(0, forecast_figures.fans)
    return render("notebook.html", summary=run.results, picture=next(pictures_of(run, drawers)))


def _images_by_section(run: StoredRun) -> dict[str, list[Image]]:
    """Draw every figure, with any helper processes. A section with no figures has an empty list."""
    images_by_drawer = shared_out(partial(images_of, run), list(DRAWERS))
    sections: dict[str, list[Image]] = {section: [] for section in DRAWERS.values()}
    for section, images in zip(DRAWERS.values(), images_by_drawer, strict=True):
        sections[section] += images
    return sections


def _summary_context(summary: Summary) -> dict[str, Any]:
    """Return the summary, and what the templates need that follows from it."""
    is_current = summary.generation_time is not None  # runs of release 0.1.0 have none
    leads_with_estimates = is_current and not summary.leads_with_forecast
    return {
        "summary": summary,
        "headline": headline(summary) if summary.forecast else None,
        "is_current": is_current,
        "leading": _stored_leading(summary) if leads_with_estimates else [],
        "shocks": {name: row for name, row in summary.parameters.items() if Role(row.role).is_shock},
        "number_format": number_format,
        "Method": Method,
    }


def _stored_leading(summary: Summary) -> list[str]:
    """Return a calibration's leading sentences as the run stored them, which is first among its findings.

    An earlier release may have worded them differently, and the page would then give each twice.
    """
    return list(summary.findings[: len(leading(summary))])
