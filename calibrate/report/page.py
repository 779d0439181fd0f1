"""A run's report: one HTML file that needs no other."""

from pathlib import Path
from typing import Any

from calibrate.models.notation import equations
from calibrate.models.reading import build_model
from calibrate.report import fit_figures, forecast_figures, group_figures
from calibrate.report.figures import by_section, pictures_of
from calibrate.report.findings import describe_tie, leading
from calibrate.report.headline import form_of, headline
from calibrate.report.html import render
from calibrate.runs.stored import StoredRun


def report_files(run: StoredRun) -> dict[str, bytes]:
    """report.html and figures/."""
    pictures = by_section(run)
    model = build_model(run.model_description)
    page = render(
        "run.html",
        **_context(run),
        pictures=pictures,
        ties=[describe_tie(tie, run.results) for tie in run.results.ties],
        model=model,
        equations=equations(model),
        run_name=Path(run.results.run_dir or "").name,
    )
    figures = {f"figures/{each.name}.png": each.png for drawn in pictures.values() for each in drawn}
    return figures | {"report.html": page.encode()}


def notebook_view(run: StoredRun) -> str:
    """The findings, the parameters and the first figure, as a fragment of a page."""
    drawers = [forecast_figures.fans] if run.results.leads_with_forecast else []
    first = next(pictures_of(run, [*drawers, fit_figures.fits, group_figures.fits]))
    return render("notebook.html", **_context(run), first=first)


def _context(run: StoredRun) -> dict[str, Any]:
    summary, is_current = run.results, run.results.generation_time is not None
    return {
        "s": summary,
        "headline": headline(summary) if summary.forecast else None,
        "is_current": is_current,
        "leading": leading(summary) if is_current and not summary.leads_with_forecast else [],
        "form_of": form_of,
    }
