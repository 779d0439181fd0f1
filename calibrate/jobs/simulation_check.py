"""Simulation-based calibration (Talts and others, 2018): are a pipeline's posteriors the right ones?

Draw parameters from the priors, simulate observations, and fit them. The true values are then one more draw
from the posterior. So if inference is exact, they rank uniformly among the posterior draws.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.analysis.period import OverPeriod
from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.common.jsonfile import FORMAT_VERSION, to_json
from calibrate.common.progress import Progress, silent
from calibrate.common.spreadsheet import to_csv
from calibrate.fitting.posterior import fit_posterior
from calibrate.jobs.workers import Failure, Workers
from calibrate.objective.dependent_priors import DependentPrior
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.pipeline.assembly import CalibrationProblem, assemble
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.report.ranks import ranks_page
from calibrate.runs.folders import new_run_path, publish

DRAWS = 199  # so that ranks are 0 to 199, and the central 95% is exactly 190 of them
BINS = 10  # of the histogram of ranks; each holds exactly 20 of them
RANDOM_STREAM = 4  # of the pipeline's seed; fitting, estimates and forecasts have 0 to 3

# The rest are set by hand.
FALSE_ALARM = (
    0.01  # the chance that exact inference fails each of the two tests, over all quantities together
)
MIN_REPLICATES = 20  # with fewer, a bin expects under two ranks
MAX_REPLICATES = 100_000
MAX_PRIOR_DRAWS = 1000  # tried for one replicate, to find values at which the model can be solved
CONSTANT_TOLERANCE = 1e-9  # a quantity whose sd is below this proportion of its mean varies only by rounding


@dataclass(frozen=True, eq=False)
class RankCheck:
    """The outcome of simulation-based calibration."""

    summary: dict[str, Any]  # as summary.json has it
    ranks: pd.DataFrame  # a row a replicate, and a column a quantity

    def store(self, home: Path) -> Path:
        """Write the ranks, a page and the summary into a new folder under `home`, which becomes its `run_dir`."""
        path = new_run_path(home)
        self.summary["run_dir"] = str(path)
        texts = {
            "ranks.csv": to_csv(self.ranks),
            "report.html": ranks_page(self.summary, self.ranks, BINS),
            "summary.json": to_json(self.summary),
        }
        publish(path, {name: text.encode() for name, text in texts.items()})
        return path


class _ReplicateJob(NamedTuple):
    pipeline: Pipeline
    inputs: Inputs
    number: int  # with the pipeline's seed, this decides all its random numbers


class _Replicate(NamedTuple):
    """One simulated data set, after it has been fitted."""

    ranks: dict[str, float]  # of each quantity's true value; NaN if the quantity does not vary
    converged: bool


class _Tests(TypedDict):
    """The tests of one quantity's ranks, as the summary has them."""

    uniformity_p: float
    coverage_50: float
    coverage_95: float
    coverage_p: float
    passed: bool


def check_ranks(
    pipeline: Pipeline, replicates: int, *, workers: Workers = Workers(), progress: Progress = silent
) -> RankCheck:
    """Simulate and fit this many data sets, and test the ranks of each quantity's true values."""
    began = time.perf_counter()
    if not MIN_REPLICATES <= replicates <= MAX_REPLICATES:
        raise InputError(f"--replicates is {replicates}. Give from {MIN_REPLICATES} to {MAX_REPLICATES:,}.")
    inputs = assemble(pipeline).inputs  # a fault of the pipeline is told once, here
    jobs = [_ReplicateJob(pipeline, inputs, number) for number in range(replicates)]
    fitted, failures = _run_replicates(jobs, workers, progress)
    if len(fitted) < replicates / 2:
        raise InputError(f"{len(failures)} of {replicates} replicates failed, such as: {failures[0]}")

    # Fits that did not converge stay in: leaving out the hard cases would flatter the method.
    ranks = pd.DataFrame([replicate.ranks for replicate in fitted]).dropna(axis=1)
    threshold = FALSE_ALARM / len(ranks.columns)  # Bonferroni's correction
    quantities = {name: _test_ranks(column.to_numpy(), threshold) for name, column in ranks.items()}
    summary = {
        "format_version": FORMAT_VERSION,
        "title": pipeline.spec.title or pipeline.name,
        "passed": not failures and all(tests["passed"] for tests in quantities.values()),
        "replicates": len(fitted),
        "not_converged": sum(not replicate.converged for replicate in fitted),
        "failures": failures,
        "draws": DRAWS,
        "threshold": threshold,
        "quantities": quantities,
        "seconds": {"total": time.perf_counter() - began},
    }
    return RankCheck(summary, ranks)


def _run_replicates(
    jobs: Sequence[_ReplicateJob], workers: Workers, progress: Progress
) -> tuple[list[_Replicate], list[str]]:
    """Return the replicates that could be fitted, in the jobs' order, and the reason for each that failed."""
    fitted: dict[int, _Replicate] = {}
    failures: list[str] = []
    for position, result in workers.map(_run_replicate, jobs):
        if isinstance(result, Failure):
            failures.append(result.reason)
        else:
            fitted[position] = result
        progress("Refitting", f"{len(fitted) + len(failures)} of {len(jobs)} replicates")
    return [fitted[position] for position in sorted(fitted)], failures


def _test_ranks(ranks: Floats, threshold: float) -> _Tests:
    """Test that ranks are uniform, and that 95% intervals cover the truth. A p-value below `threshold` fails."""
    quantiles = (ranks + 0.5) / (DRAWS + 1)  # the middle of each rank's part of the unit interval

    # The chi-squared test sees a wrong width, and Cramér-von Mises a shift. The smaller p-value is doubled,
    # since it is the lesser of two.
    histogram, _ = np.histogram(quantiles, BINS, (0, 1))
    width_p = stats.chisquare(histogram).pvalue
    shift_p = stats.cramervonmises(quantiles, "uniform").pvalue
    uniformity_p = min(1.0, 2 * min(width_p, shift_p))

    def count_inside(central_probability: float) -> int:
        return int((np.abs(quantiles - 0.5) < central_probability / 2).sum())

    coverage_p = stats.binomtest(count_inside(0.95), len(ranks), 0.95).pvalue
    return _Tests(
        uniformity_p=float(uniformity_p),
        coverage_50=count_inside(0.5) / len(ranks),
        coverage_95=count_inside(0.95) / len(ranks),
        coverage_p=float(coverage_p),
        passed=bool(min(uniformity_p, coverage_p) >= threshold),
    )


# One replicate


@np.errstate(all="ignore")
def _run_replicate(job: _ReplicateJob) -> _Replicate:
    """Simulate one data set from the priors, fit it, and rank the truth among the posterior draws."""
    rng = np.random.default_rng([job.pipeline.spec.seed, RANDOM_STREAM, job.number])
    reseeded = job.pipeline.changed(seed=int(rng.integers(2**32)))
    calibration = assemble(reseeded, job.inputs)
    truth, problem = _simulate(calibration.problem, rng)
    calibration = replace(calibration, problem=problem)
    fitted = fit_posterior(calibration)

    # Successive draws are autocorrelated, so those that are ranked are picked at random from them all.
    picked = rng.permutation(len(fitted.draws))[:DRAWS]
    draws, _ = problem.free_parameters.constrain(fitted.draws[picked])
    quantities = _quantities(calibration, np.hstack([truth, draws]))
    ranks = {str(name): _rank_of_first(values) for name, values in quantities.items()}
    return _Replicate(ranks, converged=not fitted.shortfalls)


def _quantities(calibration: CalibrationProblem, values: Floats) -> dict[str, Floats]:
    """Return each free parameter, R0 and the log-likelihood, at each column of `values`. The first is the truth."""
    problem = calibration.problem
    outputs = [*problem.dynamics.model.compartments, *problem.observed_outputs]
    trajectories = problem.solve(values, outputs=outputs)
    quantities = problem.free_parameters.by_name(values)

    # The period depends on the data alone, so the truth's R0 over it must rank uniformly too.
    period = timeline(problem, values[:, 1:], calibration.periods.get("R0")).period
    quantities.setdefault("R0", OverPeriod(problem.dynamics, trajectories, period).basic.value)

    # This one fails if the data are ignored, which parameters' own ranks cannot show (Modrák and others).
    by_series = [observation.log_likelihood(trajectories).sum(axis=0) for observation in problem.observations]
    quantities["log likelihood"] = np.asarray(sum(by_series))
    return quantities


def _rank_of_first(values: Floats) -> float:
    """Return how many of the other values are below the first, or NaN if they are all alike."""
    if values.std() > CONSTANT_TOLERANCE * abs(values.mean()):
        return float((values[1:] < values[0]).sum())
    return np.nan


def _simulate(problem: Problem, rng: np.random.Generator) -> tuple[Floats, Problem]:
    """Return true values from the priors, and the problem with observations simulated from them."""
    for _ in range(MAX_PRIOR_DRAWS):
        truth = _draw_from_priors(problem, rng)
        trajectories = problem.solve(truth)
        simulated = tuple(
            _with_values(observation, observation.replicate(trajectories, rng)[:, 0])
            for observation in problem.observations
        )
        if all(np.isfinite(observation.log_likelihood(trajectories)).all() for observation in simulated):
            return truth, replace(problem, observations=simulated)
    raise InputError("no draw from the priors could be solved. Narrow them.")


def _draw_from_priors(problem: Problem, rng: np.random.Generator) -> Floats:
    """Return a value of each free parameter, as a batch of one.

    They come from SciPy's quantile functions, which share no code with the densities that the sampler uses.
    """
    drawn: dict[str, Floats] = {}
    for parameter in problem.free_parameters.members:
        prior = parameter.prior
        if isinstance(prior, DependentPrior):
            prior = prior.given(drawn)
        drawn[parameter.name] = prior.quantile(rng.random(1))
    return np.array(list(drawn.values()))


def _with_values(observation: Observation, values: Floats) -> Observation:
    """Return the observed series with these values in place of its own, and none of them censored."""
    return replace(observation, series=replace(observation.series, values=values, margins={}))
