"""A starting point for least squares, from an earlier posterior. The priors are left alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import gmean

from calibrate.common.arrays import Floats
from calibrate.jobs.job import Earlier
from calibrate.models.evaluation import evaluate
from calibrate.objective.schedules import RandomWalk
from calibrate.pipeline.assembly import CalibrationProblem


def warm_started(calibration: CalibrationProblem, earlier: Earlier | None) -> CalibrationProblem:
    """Return the problem with `fit.guess` set from the earlier run, if that is of use and there is no guess.

    The guess is part of the pipeline, and so is stored with the run, which can then be repeated exactly.
    """
    spec = calibration.pipeline.spec
    if earlier is None or spec.fit.guess or not earlier.summary.clock.is_like(spec.clock):
        return calibration
    if earlier.summary.end <= calibration.window.start:
        return calibration

    guess = _guess_values(calibration, earlier)
    guess |= _guess_shocks(calibration, earlier, guess)
    in_plain_text = {str(name): value for name, value in guess.items()}
    fit = spec.fit.model_copy(update={"guess": in_plain_text})
    return replace(calibration, pipeline=calibration.pipeline.changed(fit=fit))


def _guess_values(calibration: CalibrationProblem, earlier: Earlier) -> dict[str, float]:
    """Return the earlier run's median of each free parameter, for the window that is fitted now."""
    problem = calibration.problem
    names = problem.free_parameters.names
    estimates = earlier.summary.parameters
    guess: dict[str, float] = {name: estimates[name].median for name in names if name in estimates}

    # A rolling window covers another period than the last did, so what changes in time is read off its path.
    times = calibration.window.grid.elapsed(problem.last_tick)
    for name in names:
        path = _median_path(calibration, earlier.trajectories, name, times)
        if path is None:
            continue
        if isinstance(problem.dynamics.schedules.get(name), RandomWalk):
            guess[name] = float(gmean(path))  # a random walk's own value is its geometric mean
        else:
            guess[name] = float(path[0])
    return guess


def _guess_shocks(
    calibration: CalibrationProblem, earlier: Earlier, guess: dict[str, float]
) -> dict[str, float]:
    """Return the shocks with which each random walk, at today's knots, retraces its earlier median path."""
    problem = calibration.problem
    # A walk's sd may depend on free parameters. Those that have no guess are at their priors' peaks.
    prior_peaks = problem.free_parameters.by_name(problem.free_parameters.at_prior_peaks()[:, 0])
    values = problem.dynamics.values(prior_peaks | guess)

    shocks: dict[str, float] = {}
    for name, walk in problem.dynamics.schedules.items():
        if not isinstance(walk, RandomWalk):
            continue
        path = _median_path(calibration, earlier.trajectories, name, np.array([0.0, *walk.knots]))
        if path is None:
            continue
        # A path or an sd of zero gives shocks that are not finite. They start at 0.
        with np.errstate(all="ignore"):
            retracing = walk.shocks_for(np.log(path) / evaluate(walk.sd, values))
        finite = np.nan_to_num(retracing, posinf=0, neginf=0)
        shocks.update(zip(walk.shocks, finite.tolist(), strict=True))
    return shocks


def _median_path(
    calibration: CalibrationProblem, trajectories: pd.DataFrame, name: str, times: Floats
) -> Floats | None:
    """Return a quantity's stored median at these times since today's start, or None if it has no path."""
    rows = trajectories[(trajectories["name"] == name) & (trajectories["kind"] != "derived")]
    if rows.empty:
        return None
    moments = rows[calibration.pipeline.spec.clock.column].to_numpy()
    stored_times = calibration.window.grid.time_to(moments)
    return np.asarray(np.interp(times, stored_times, rows["median"]))
