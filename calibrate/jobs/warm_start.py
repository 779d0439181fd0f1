"""A starting point for least squares, from an earlier posterior. The priors are left alone."""

from dataclasses import replace

import numpy as np
from scipy.stats import gmean

from calibrate.common.arrays import Floats
from calibrate.jobs.job import Earlier
from calibrate.models.evaluation import evaluate
from calibrate.objective.schedules import RandomWalk
from calibrate.pipeline.assembly import CalibrationProblem


def warm_started(calibration: CalibrationProblem, earlier: Earlier | None) -> CalibrationProblem:
    """The problem with `fit.guess` set. It is stored with the run, which can so be repeated exactly."""
    spec, problem = calibration.pipeline.spec, calibration.problem
    window = calibration.window
    if earlier is None or spec.fit.guess or not earlier.summary.clock.is_like(spec.clock):
        return calibration
    if earlier.summary.end <= window.start:
        return calibration
    known = earlier.summary.parameters
    guess = {name: known[name].median for name in problem.free_parameters.names if name in known}

    def earlier_path(name: str, days: Floats) -> Floats | None:
        rows = earlier.trajectories[
            (earlier.trajectories["name"] == name) & (earlier.trajectories["kind"] != "derived")
        ]
        elapsed = window.grid.time_to(rows[spec.clock.column].to_numpy())
        return np.interp(days, elapsed, rows["median"]) if len(rows) else None

    # A rolling window covers other days than the last one did, so what changes in time is read off its path.
    schedules = problem.dynamics.schedules
    for name in problem.free_parameters.names:
        if (path := earlier_path(name, window.grid.elapsed(problem.last_tick))) is not None:
            guess[name] = float(gmean(path) if isinstance(schedules.get(name), RandomWalk) else path[0])
    peaks = problem.free_parameters.constrain(np.zeros((1, problem.dimension)))[0][:, 0]
    values = problem.dynamics.values(dict(zip(problem.free_parameters.names, peaks, strict=True)) | guess)
    for name, walk in schedules.items():
        if (
            isinstance(walk, RandomWalk)
            and (path := earlier_path(name, np.array([0.0, *walk.knots]))) is not None
        ):
            with np.errstate(all="ignore"):
                shocks = walk.shocks_for(np.log(path) / evaluate(walk.sd, values))
            guess |= dict(zip(walk.shocks, np.nan_to_num(shocks, posinf=0, neginf=0).tolist(), strict=True))
    return replace(
        calibration, pipeline=calibration.pipeline.changed(fit=spec.fit.model_copy(update={"guess": guess}))
    )
