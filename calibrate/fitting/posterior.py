"""Least squares, then the posterior, with the solver's accuracy checked before and after."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.common.progress import Progress, silent
from calibrate.fitting.checkpoint import Checkpoint
from calibrate.fitting.results import Diagnostics
from calibrate.fitting.time_left import TimeLeft
from calibrate.inference.diagnostics import Convergence
from calibrate.inference.ensemble import BATCH
from calibrate.inference.laplace import Check, checked_laplace
from calibrate.inference.least_squares import Fit, NoStartError, Optimum, least_squares
from calibrate.inference.sampling import Budget, Posterior, State, sample
from calibrate.objective.problem import ALLOWED_ERROR, Problem
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.spec import Fitting, Method
from calibrate.solver.batch import PRECISE
from calibrate.solver.kernel import LANES

CHEAP_SOLVE = 600  # compartment-days, at which a full batch takes about ten times as long as Python does
_blas = ThreadpoolController()


@dataclass(frozen=True)
class Fitted:
    method: Method
    problem: Problem
    fit: Fit
    z: Floats  # chain, draw, unknown
    posterior: Posterior | None  # None unless it was sampled
    shortfalls: list[str]  # why it has not converged
    solver_error: float
    seconds: dict[str, float]
    resumed: bool = False
    ess: Floats | None = None  # of `z`, for each unknown
    check: Check | None = None  # of the Laplace approximation

    @property
    def draws(self) -> Floats:
        return self.z.reshape(len(self.z) * self.z.shape[1], self.problem.dimension)

    @cached_property
    def values(self) -> Floats:
        """The draws on the unknowns' own scales, as (unknown, draw)."""
        return self.problem.free_parameters.constrain(self.draws)[0]

    @property
    def uses_priors(self) -> bool:
        return self.method.uses_priors

    @cached_property
    def at_optimum(self) -> Floats:
        return self.problem.free_parameters.constrain(self.fit.best.z[None])[0]

    @property
    def is_unchecked(self) -> bool:
        """Whether the draws are a plain normal approximation, many of which may fit the data badly."""
        return self.method == "maximum_likelihood" or bool(self.check and self.check.draws is None)

    def log_likelihood(self) -> float:
        """At the optimum."""
        problem = replace(self.problem, tolerance=PRECISE, stops=None, tally=Counter())
        return float(problem.log_likelihood(self.at_optimum)[0])

    def _beyond_the_draws(self, optimum: Optimum) -> dict[str, float]:
        """Its values that no draw comes near, the furthest first. A walk's shocks count only if nothing else does."""
        unknowns, z = self.problem.free_parameters, self.draws
        beyond = np.maximum(z.min(axis=0) - optimum.z, optimum.z - z.max(axis=0)) / z.std(axis=0)
        columns = [column for column in np.argsort(-beyond).tolist() if beyond[column] > 0]
        values = unknowns.constrain(optimum.z[None])[0][:, 0]
        named = [column for column in columns if column in unknowns.named]
        return {unknowns.names[column]: float(values[column]) for column in (named or columns)[:3]}

    def diagnostics(self) -> Diagnostics:
        tally = self.problem.tally
        found = Diagnostics(
            min_ess=None if self.ess is None else self.ess.min(),
            max_rhat=self.posterior and self.posterior.diagnostics.rhat.max(),
            shortfalls=self.shortfalls,
            warm_start=self.fit.warm,
            starts=self.fit.starts,
            starts_agreeing=self.fit.best.starts,
            rival_optima=len(self.fit.rivals),
            left_out=tuple(filter(None, map(self._beyond_the_draws, self.fit.rivals))),
            solves=tally["solves"],
            stiff_solves=tally["stiff"],
            failed_solves=tally["failed"],
            solver_tolerance=self.problem.tolerance,
            solver_error=self.solver_error,
        )
        if self.check:
            is_corrected = self.check.draws is not None
            return found.changed(
                pareto_k=self.check.pareto_k,
                importance_ess=self.check.ess,
                approximation_failed=not is_corrected,
            )
        if not self.posterior:
            return found
        chains, state = self.posterior.diagnostics, self.posterior.state
        slow = state.ensembles[0].ridge.slow.tolist() if state.ensembles[0].ridge else []
        return found.changed(
            draws=len(self.draws),
            chain_ess=float(chains.ess.min()),
            autocorrelation_time=float(chains.tau.max()),
            steps=chains.steps,
            warm_up_steps=state.steps - chains.steps,
            ensembles=len(state.ensembles),
            walkers=len(state.ensembles[0].walkers),
            slow_unknowns=tuple(self.problem.free_parameters.names[column] for column in slow),
            resumed=self.resumed,
        )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Matrices here are small: BLAS threads only slow them, and make results depend on the core count."""
    with _blas.limit(limits=1):
        yield


def fit_posterior(
    calibration: CalibrationProblem,
    *,
    progress: Progress = silent,
    threads: int = 1,
    checkpoint: Checkpoint | None = None,
) -> Fitted:
    spec, problem = calibration.pipeline.spec, replace(calibration.problem, tally=Counter())
    rng, seconds = np.random.default_rng([spec.seed, 0]), dict[str, float]()

    @contextmanager
    def stage(key: str, label: str) -> Iterator[None]:
        progress(label)
        began = time.perf_counter()
        with one_blas_thread():
            yield
        seconds[key] = time.perf_counter() - began

    with stage("compile", "Compiling the model"):
        height = problem.log_posterior(np.zeros((1, problem.dimension)))[0]
    if not problem.dimension:
        if not np.isfinite(height):
            raise InputError(
                f"{calibration.pipeline.origin}: the model cannot give these data: {_why_unsolvable(problem)}."
            )
        fit = Fit((Optimum(np.empty(0), height, np.empty((0, 0)), converged=True, starts=0),), starts=0)
        z = np.empty((1, spec.fit.draws, 0))  # alike, but each gives a replica of the reports
        return Fitted(Method.EVALUATED, problem, fit, z, None, [], problem.solver_error(z[0, :1]), seconds)
    if spec.fit.method == "maximum_likelihood":
        problem = problem.without_priors()
    with stage("least_squares", "Least squares"):
        try:
            fit = least_squares(
                problem, rng=rng, starts=spec.fit.starts, guess=_guess(problem, spec.fit.guess), cores=threads
            )
        except NoStartError as fault:
            raise InputError(f"{calibration.pipeline.origin}: {fault}: {_why_unsolvable(problem)}.") from None
    with stage("sampling", "Sampling" if spec.fit.method == "mcmc" else "Normal approximation"):
        rng = np.random.default_rng([spec.seed, 1])
        problem = problem.tuned_for(np.vstack([fit.best.z, fit.best.draw(63, rng)]))
        if spec.fit.method != "mcmc":
            return _around_the_optimum(spec.fit, problem, fit, rng, seconds)
        limits = spec.fit.model_dump(include={"ensembles", "walkers", "max_steps", "max_seconds", "min_ess"})
        budget = Budget(threads=threads, batch=_batch(problem), **limits)
        resumed, time_left = False, TimeLeft(budget, progress)
        while True:
            resume = checkpoint.load(problem.tolerance, fit) if checkpoint else None
            resumed |= resume is not None

            def watch(state: State, found: Convergence | None, tolerance: float = problem.tolerance) -> None:
                if checkpoint:
                    checkpoint.save(state, tolerance, fit)
                time_left.report(state, found)

            posterior = sample(
                problem,
                fit,
                seed=spec.seed,
                budget=budget,
                may_be_slow=problem.apart_from_walks,
                resume=resume,
                watch=watch,
            )
            z = posterior.draws(spec.fit.draws)
            error = problem.solver_error(z.reshape(-1, problem.dimension)[:: max(1, z[..., 0].size // 128)])
            if error <= ALLOWED_ERROR or problem.tolerance < 1e-8:
                break
            problem = replace(problem, tolerance=problem.tolerance / 100, stops=None)
        shortfalls = list(posterior.shortfalls)
        if error > 10 * ALLOWED_ERROR:
            shortfalls.append(f"a finer solve moves the log-posterior by {error:.2g}")
        if posterior.state.ensembles[0].ridge:
            fit = fit.commonest_first()
        ess = posterior.effective_size(spec.fit.draws)
        return Fitted(Method.MCMC, problem, fit, z, posterior, shortfalls, error, seconds, resumed, ess)


def _batch(problem: Problem) -> int:
    """Large batches only dilute Python's share of the time, which is small already where a solve is long."""
    size = (problem.last_tick if problem.stops is None else 2 * len(problem.stops)) * len(
        problem.dynamics.model.compartments
    )
    return int(np.clip(BATCH * CHEAP_SOLVE // size // LANES * LANES, 2 * LANES, BATCH))


def _guess(problem: Problem, named: Mapping[str, float]) -> Floats | None:
    """FreeParameters that are not named, or whose value their prior rules out, start at its peak."""
    if not named:
        return None
    values = problem.free_parameters.constrain(np.zeros((1, problem.dimension)))[0]
    for row, unknown in enumerate(problem.free_parameters.members):
        if unknown.prior.lower <= named.get(unknown.name, np.nan) <= unknown.prior.upper:
            value = named[unknown.name]  # on a bound it has no coordinate, so it moves just inside
            is_on_bound = value in (unknown.prior.lower, unknown.prior.upper)
            values[row] = value + 1e-4 * (values[row] - value) if is_on_bound else value
    return np.asarray(problem.free_parameters.unconstrain(values)[0])


def _around_the_optimum(
    settings: Fitting, problem: Problem, fit: Fit, rng: np.random.Generator, seconds: dict[str, float]
) -> Fitted:
    z = fit.best.draw(count := settings.draws, rng)
    if settings.method == "maximum_likelihood":  # in mirrored pairs, so that each median is the estimate
        z[1::2] = 2 * fit.best.z - z[: count - 1 : 2]
    z = z[np.isfinite(problem.log_posterior(z))]
    check = checked_laplace(problem, fit, count, rng) if settings.method == "laplace" else None
    if check and check.draws is not None:
        z = check.draws
    shortfalls = [] if fit.best.converged else ["least squares did not settle on an optimum"]
    if len(z) < count / 2:
        shortfalls.append("most draws of the normal approximation cannot be solved")
        z = np.vstack([z, fit.best.z, fit.best.z])
    return Fitted(
        settings.method,
        problem,
        fit,
        z[None],
        None,
        shortfalls,
        problem.solver_error(z[:32]),
        seconds,
        check=check,
    )


def _why_unsolvable(problem: Problem) -> str:
    with np.errstate(all="ignore"):
        trajectories = problem.solve(problem.free_parameters.constrain(np.zeros((1, problem.dimension)))[0])
        for name in problem.dynamics.model.compartments:
            start = np.min(trajectories.values[name])
            if np.isnan(start) and problem.dynamics.equilibrium:
                return "the model never comes to rest under [equilibrium]. Check its values"
            if not start >= 0 and name not in problem.dynamics.model.signed:
                return f"{name} starts at {start:,.6g}. Check [initial] against the population"
        if trajectories.solution.failed.any():
            return f"{trajectories.solution.why_failed()}. Check the priors and the model's rates"
    return "the likelihood is not a number. Check that each noise size or sd is positive"
