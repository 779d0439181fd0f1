"""Several pipelines' best fits to one series, in one figure."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from calibrate.fitting.posterior import fit_posterior
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.loading import load_pipeline, pipeline_path
from calibrate.report.comparison_figures import Curve, fits


def fitted_curves(references: Sequence[str], folder: Path) -> Figure:
    """By least squares alone, for the first series of each."""
    curves = []
    for reference in references:
        pipeline = load_pipeline(
            pipeline_path(reference, folder), {"fit.method": "laplace", "fit.draws": 500}
        )
        found = fit_posterior(assemble(pipeline))
        problem, observation = found.problem, found.problem.observations[0]
        expected = observation.expected(
            problem.solve(problem.free_parameters.constrain(found.fit.best.z[None])[0])
        )
        curves.append(Curve(pipeline.name, observation.series.dates, observation.observed, expected[:, 0]))
    return fits(curves, observation.name)
