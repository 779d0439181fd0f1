"""Least squares, then the posterior, with the solver's accuracy checked before and after."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from calibrate.common.arrays import Floats
from calibrate.common.progress import Progress, silent
from calibrate.fitting.checkpoint import Checkpoint
from calibrate.fitting.diagnostics import rivals_left_out, with_chains
from calibrate.fitting.optimum import find_optimum, only_point
from calibrate.fitting.results import Diagnostics
from calibrate.fitting.time_left import TimeLeft
from calibrate.inference.diagnostics import Convergence
from calibrate.inference.ensemble import BATCH
from calibrate.inference.laplace import Check, checked_laplace
from calibrate.inference.least_squares import Fit
from calibrate.inference.sampling import Budget, Posterior, State, sample
from calibrate.objective.problem import ALLOWED_ERROR, Problem
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.spec import Fitting, Method, Spec
from calibrate.solver.batch import PRECISE
from calibrate.solver.kernel import LANES

CHEAP_SOLVE = 600  # compartment-ticks, at which a full batch takes about ten times as long as Python does

# The number of points at which the solver's error is measured. Set by hand, as whole blocks of the solver.
POINTS_FOR_TUNING = 64  # the optimum, and draws around it
POINTS_AFTER_SAMPLING = 128  # at least
POINTS_AFTER_APPROXIMATION = 32

# If the error at the draws is over ALLOWED_ERROR, sampling is repeated. These are set by hand.
REFINEMENT = 100  # how many times finer the tolerance becomes
FINEST_TO_REFINE = 1e-8  # a finer tolerance than this is left as it is
MAX_ERROR_IF_CONVERGED = 10 * ALLOWED_ERROR  # a larger error that remains counts as a failure to converge

_blas = ThreadpoolController()


class Stream(IntEnum):
    """What random numbers are for. It is part of their seed, so that one stage's use never shifts another's."""

    LEAST_SQUARES = 0
    AROUND_THE_OPTIMUM = 1
    ESTIMATES = 2

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.value])


@dataclass(frozen=True)
class Fitted:
    """A problem's optimum and draws, with the evidence on how good they are."""

    method: Method
    problem: Problem  # at the tolerance that was used; for maximum likelihood, without its priors
    fit: Fit
    z: Floats  # the draws' unbounded coordinates, as (chain, draw, parameter)
    solver_error: float
    shortfalls: list[str] = field(default_factory=list)  # why it has not converged
    seconds: dict[str, float] = field(default_factory=dict)  # that each stage took
    # These three are of MCMC.
    posterior: Posterior | None = None
    resumed: bool = False  # from a checkpoint
    ess: Floats | None = None  # of `z`, for each parameter
    check: Check | None = None  # of the Laplace approximation

    @property
    def draws(self) -> Floats:
        """The coordinates of all chains together, as (draw, parameter)."""
        chains, draws_in_each, dimension = self.z.shape
        return self.z.reshape(chains * draws_in_each, dimension)

    @cached_property
    def values(self) -> Floats:
        """The draws on the parameters' own scales, as (parameter, draw)."""
        return self.problem.free_parameters.constrain(self.draws)[0]

    @cached_property
    def at_optimum(self) -> Floats:
        """The values at the best optimum, as a batch of one."""
        return self.problem.free_parameters.constrain(self.fit.best.z[None])[0]

    @property
    def is_unchecked(self) -> bool:
        """Whether the draws are a plain normal approximation, many of which may fit the data badly."""
        failed_its_check = self.check is not None and self.check.draws is None
        return self.method is Method.MAXIMUM_LIKELIHOOD or failed_its_check

    def log_likelihood(self) -> float:
        """Return the log-likelihood at the optimum, from a precise solve that is not counted among the fit's."""
        precise = replace(self.problem, tolerance=PRECISE, stops=None, tally=Counter())
        return float(precise.log_likelihood(self.at_optimum)[0])

    def diagnostics(self) -> Diagnostics:
        """Return the diagnostics for the summary. Their counts of solves include any made since the fit."""
        free = self.problem.free_parameters
        tally = self.problem.tally
        common = Diagnostics(
            min_ess=None if self.ess is None else self.ess.min(),
            max_rhat=self.posterior.diagnostics.rhat.max() if self.posterior else None,
            shortfalls=self.shortfalls,
            warm_start=self.fit.warm,
            starts=self.fit.starts,
            starts_agreeing=self.fit.best.starts,
            rival_optima=len(self.fit.rivals),
            left_out=rivals_left_out(self.fit, free, self.draws),
            solves=tally["solves"],
            stiff_solves=tally["stiff"],
            failed_solves=tally["failed"],
            solver_tolerance=self.problem.tolerance,
            solver_error=self.solver_error,
        )
        if self.check:
            return common.changed(
                pareto_k=self.check.pareto_k,
                importance_ess=self.check.ess,
                approximation_failed=self.check.draws is None,
            )
        if self.posterior:
            return with_chains(common, self.posterior, free).changed(
                draws=len(self.draws), resumed=self.resumed
            )
        return common


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. More would only slow these small matrices, and make results depend on the cores."""
    with _blas.limit(limits=1):
        yield


def fit_posterior(
    calibration: CalibrationProblem,
    *,
    progress: Progress = silent,
    threads: int = 1,
    checkpoint: Checkpoint | None = None,
) -> Fitted:
    """Find the optimum, and then draw from the posterior by the pipeline's method."""
    pipeline = calibration.pipeline
    spec = pipeline.spec
    problem = replace(calibration.problem, tally=Counter())
    seconds: dict[str, float] = {}

    @contextmanager
    def stage(key: str, label: str) -> Iterator[None]:
        progress(label)
        began = time.perf_counter()
        with one_blas_thread():
            yield
        seconds[key] = time.perf_counter() - began

    with stage("compile", "Compiling the model"):  # which the first solve does
        at_prior_peaks = problem.log_posterior(np.zeros((1, problem.dimension)))[0]
    if not problem.dimension:
        fit = only_point(pipeline, problem, at_prior_peaks)
        return replace(_evaluate(spec.fit, problem, fit), seconds=seconds)

    if spec.fit.method is Method.MAXIMUM_LIKELIHOOD:
        problem = problem.without_priors()
    with stage("least_squares", "Least squares"):
        fit = find_optimum(pipeline, problem, Stream.LEAST_SQUARES.generator(spec.seed), threads)

    is_sampled = spec.fit.method is Method.MCMC
    with stage("sampling", "Sampling" if is_sampled else "Normal approximation"):
        rng = Stream.AROUND_THE_OPTIMUM.generator(spec.seed)
        near_optimum = np.vstack([fit.best.z, fit.best.draw(POINTS_FOR_TUNING - 1, rng)])
        problem = problem.tuned_for(near_optimum)
        if is_sampled:
            fitted = _sample_accurately(spec, problem, fit, progress, threads, checkpoint)
        else:
            fitted = _approximate(spec.fit, problem, fit, rng)
    return replace(fitted, seconds=seconds)


def _evaluate(settings: Fitting, problem: Problem, fit: Fit) -> Fitted:
    """Return the result for a problem with no free parameters."""
    z = np.empty(
        (1, settings.draws, 0)
    )  # the draws are alike, but each gives a replicate of the observations
    return Fitted(Method.EVALUATED, problem, fit, z, solver_error=problem.solver_error(z[0, :1]))


def _approximate(settings: Fitting, problem: Problem, fit: Fit, rng: np.random.Generator) -> Fitted:
    """Draw from the normal approximation at the optimum. For Laplace's method, check and correct it."""
    optimum = fit.best
    count = settings.draws
    z = optimum.draw(count, rng)
    if settings.method is Method.MAXIMUM_LIKELIHOOD:
        # Each odd draw mirrors the one before it, so that every median is the estimate.
        z[1::2] = 2 * optimum.z - z[: count - 1 : 2]
    z = z[np.isfinite(problem.log_posterior(z))]

    check = None
    if settings.method is Method.LAPLACE:
        check = checked_laplace(problem, fit, count, rng)
        if check.draws is not None:
            z = check.draws

    shortfalls = []
    if not optimum.converged:
        shortfalls.append("least squares did not settle on an optimum")
    if len(z) < count / 2:
        shortfalls.append("most draws of the normal approximation cannot be solved")
        z = np.vstack([z, optimum.z, optimum.z])  # an interval needs two draws, and there may be none
    error = problem.solver_error(z[:POINTS_AFTER_APPROXIMATION])
    return Fitted(settings.method, problem, fit, z[None], error, shortfalls, check=check)


def _sample_accurately(
    spec: Spec, problem: Problem, fit: Fit, progress: Progress, threads: int, checkpoint: Checkpoint | None
) -> Fitted:
    """Sample by MCMC, and again at a finer tolerance for as long as the solver is inaccurate at the draws."""
    time_left = TimeLeft(_budget(spec.fit, problem, threads), progress)
    resumed = False
    while True:
        resume = checkpoint.load(problem.tolerance, fit) if checkpoint else None
        resumed |= resume is not None
        posterior = _sample_once(problem, fit, spec.seed, time_left, checkpoint, resume)
        z = posterior.draws(spec.fit.draws)
        error = _solver_error_at(problem, z)
        if error <= ALLOWED_ERROR or problem.tolerance < FINEST_TO_REFINE:
            break
        problem = replace(problem, tolerance=problem.tolerance / REFINEMENT, stops=None)

    shortfalls = list(posterior.shortfalls)
    if error > MAX_ERROR_IF_CONVERGED:
        shortfalls.append(f"a finer solve moves the log-posterior by {error:.2g}")
    if posterior.state.ensembles[0].ridge:
        fit = fit.commonest_first()  # the mode that a ridge follows
    ess = posterior.effective_size(spec.fit.draws)
    return Fitted(
        Method.MCMC, problem, fit, z, error, shortfalls, posterior=posterior, resumed=resumed, ess=ess
    )


def _sample_once(
    problem: Problem,
    fit: Fit,
    seed: int,
    time_left: TimeLeft,
    checkpoint: Checkpoint | None,
    resume: State | None,
) -> Posterior:
    """Run the sampler at the problem's tolerance, saving its state and reporting progress as it goes."""

    def watch(state: State, convergence: Convergence | None) -> None:
        if checkpoint:
            checkpoint.save(state, problem.tolerance, fit)
        time_left.report(state, convergence)

    return sample(
        problem,
        fit,
        seed=seed,
        budget=time_left.budget,
        may_be_slow=problem.apart_from_walks,
        resume=resume,
        watch=watch,
    )


def _solver_error_at(problem: Problem, z: Floats) -> float:
    """Return the solver's error at evenly spaced draws of all chains."""
    draws = z.reshape(-1, problem.dimension)
    stride = max(1, len(draws) // POINTS_AFTER_SAMPLING)
    return problem.solver_error(draws[::stride])


def _budget(settings: Fitting, problem: Problem, threads: int) -> Budget:
    return Budget(
        ensembles=settings.ensembles,
        walkers=settings.walkers,
        max_steps=settings.max_steps,
        max_seconds=settings.max_seconds,
        min_ess=settings.min_ess,
        threads=threads,
        batch=_batch_size(problem),
    )


def _batch_size(problem: Problem) -> int:
    """Return how many fresh draws the sampler should solve at once, in whole blocks of the solver.

    A large batch only dilutes Python's part of the time, which is small already where a solve is long.
    """
    ticks = problem.last_tick if problem.stops is None else 2 * len(problem.stops)  # a stop counts as two
    cost = ticks * len(problem.dynamics.model.compartments)
    blocks = BATCH * CHEAP_SOLVE // cost // LANES
    return int(np.clip(blocks * LANES, 2 * LANES, BATCH))
