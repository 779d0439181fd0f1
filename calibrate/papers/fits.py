"""Several pipelines' best fits to one series, in one figure."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from calibrate.fitting.posterior import fit_posterior
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.loading import load_pipeline, pipeline_path
from calibrate.report.comparison_figures import Curve, fits

# Only the optimum is drawn, so there is no sampling, and as few draws as a pipeline may have.
_OPTIMUM_ONLY = {"fit.method": "laplace", "fit.draws": 500}


def fitted_curves(references: Sequence[str], folder: Path) -> Figure:
    """Draw each pipeline's least-squares fit to its first series. Paths are relative to `folder`."""
    curves = []
    for reference in references:
        pipeline = load_pipeline(pipeline_path(reference, folder), _OPTIMUM_ONLY)
        fitted = fit_posterior(assemble(pipeline))
        observation = fitted.problem.observations[0]
        expected = observation.expected(fitted.problem.solve(fitted.at_optimum))
        curves.append(Curve(pipeline.name, observation.series.dates, observation.observed, expected[:, 0]))
    return fits(curves, observation.name)
