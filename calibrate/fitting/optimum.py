"""Least squares from a pipeline's settings, and what to tell the user if it cannot begin."""

from collections.abc import Mapping

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.inference.least_squares import Fit, NoStartError, Optimum, least_squares
from calibrate.objective.free_parameters import FreeParameters
from calibrate.objective.problem import Problem
from calibrate.pipeline.loading import Pipeline

# A bound has no unbounded coordinate, so a guess on one moves this proportion of the way to its prior's peak.
STEP_INSIDE = 1e-4


def find_optimum(pipeline: Pipeline, problem: Problem, rng: np.random.Generator, threads: int) -> Fit:
    """Return the optima that least squares reaches, from the pipeline's number of starts and its guess."""
    settings = pipeline.spec.fit
    guess = _coordinates_of_guess(problem.free_parameters, settings.guess)
    try:
        return least_squares(problem, rng=rng, starts=settings.starts, guess=guess, cores=threads)
    except NoStartError as fault:
        raise InputError(f"{pipeline.origin}: {fault}: {_why_unsolvable(problem)}.") from None


def only_point(pipeline: Pipeline, problem: Problem, log_posterior: float) -> Fit:
    """Return the fit of a problem with no free parameters, whose one point has this log-posterior."""
    if not np.isfinite(log_posterior):
        raise InputError(f"{pipeline.origin}: the model cannot give these data: {_why_unsolvable(problem)}.")
    point = Optimum(np.empty(0), log_posterior, covariance=np.empty((0, 0)), converged=True, starts=0)
    return Fit((point,), starts=0)


def _coordinates_of_guess(free: FreeParameters, guess: Mapping[str, float]) -> Floats | None:
    """Return the point that a guess names. What it leaves out, or a prior rules out, is at that prior's peak."""
    if not guess:
        return None
    values = free.at_prior_peaks()
    for row, parameter in enumerate(free.members):
        prior = parameter.prior
        value = guess.get(parameter.name)
        if value is None:
            continue
        if value in (prior.lower, prior.upper):
            values[row] = value + STEP_INSIDE * (values[row] - value)
        elif prior.lower < value < prior.upper:
            values[row] = value
    return np.asarray(free.unconstrain(values)[0])


@np.errstate(all="ignore")
def _why_unsolvable(problem: Problem) -> str:
    """Return what goes wrong at the priors' peaks, with a remedy."""
    model = problem.dynamics.model
    solved = problem.solve(problem.free_parameters.at_prior_peaks())
    for name in model.compartments:
        start = np.min(solved.values[name])
        if np.isnan(start) and problem.dynamics.equilibrium:
            return "the model never comes to rest under [equilibrium]. Check its values"
        if not start >= 0 and name not in model.signed:  # NaN fails the comparison too
            return f"{name} starts at {start:,.6g}. Check [initial] against the population"
    if solved.solution.failed.any():
        return f"{solved.solution.why_failed()}. Check the priors and the model's rates"
    return "the likelihood is not a number. Check that each noise size or sd is positive"
