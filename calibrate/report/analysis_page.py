"""An analysis as one HTML page."""

from collections.abc import Iterator

from calibrate.analysis.result import Analysis
from calibrate.analysis.sensitivity import OUTPUTS
from calibrate.report import analysis_sections, model_figures
from calibrate.report.canvas import Picture, styled
from calibrate.report.model_pages import model_page


def analysis_page(analysis: Analysis) -> str:
    """Return the page, with each section's figures under its text."""
    with styled():
        pictures_by_section = {
            "levers": list(_r0_response_pictures(analysis)),
            "attraction": list(_attraction_pictures(analysis)),
            "sensitivity": list(_sensitivity_pictures(analysis)),
        }
    return model_page(
        "analysis.html",
        analysis.model,
        pictures_by_section,
        sections=analysis_sections.sections(analysis),
        notes=analysis.notes,
        latex=analysis.formula and analysis.formula.latex,
    )


def _r0_response_pictures(analysis: Analysis) -> Iterator[Picture]:
    if analysis.elasticity:
        intervals = analysis.posterior["elasticity"] if analysis.posterior else None
        caption = "Elasticities of R0, with 95% credible intervals." if intervals else "Elasticities of R0."
        yield Picture("elasticity", caption, model_figures.elasticities(analysis.elasticity, intervals))
    if analysis.contour:
        figure = model_figures.contour(analysis.contour, analysis.model)
        yield Picture("contour", "R0 over two parameters, with the others held.", figure)


def _attraction_pictures(analysis: Analysis) -> Iterator[Picture]:
    if analysis.attraction:
        figure = model_figures.attraction(analysis.attraction.times, analysis.attraction.infected)
        yield Picture("starts", "The number infected, from each starting state.", figure)


def _sensitivity_pictures(analysis: Analysis) -> Iterator[Picture]:
    if not analysis.sensitivity:
        return
    table = analysis.sensitivity.table
    for output, label in OUTPUTS.items():
        rows = table[table["output"] == output]
        in_a_sentence = label if output == "R0" else label.lower()
        if rows["prcc"].notna().any():
            caption = f"{label}: partial rank correlations. Grey bars have p-values of 0.05 or more."
            yield Picture(f"prcc-{output}", caption, model_figures.prcc(rows, in_a_sentence))
        if rows["total"].notna().any():
            caption = f"{label}: Sobol indices, with bootstrap 95% intervals."
            yield Picture(f"total-{output}", caption, model_figures.sobol(rows, in_a_sentence))
