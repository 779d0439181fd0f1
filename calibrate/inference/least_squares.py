"""Multi-start least squares through lmfit, with the curvature at each optimum."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import lmfit
import numpy as np
from scipy.stats import qmc

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.inference.cores import on_cores
from calibrate.inference.derivatives import gradient_and_hessian, jacobian_at
from calibrate.inference.target import Residuals, Target

# The search. Set by hand.
MIN_CANDIDATES = 256  # draws from the priors, the best of which are the starts
CANDIDATES_PER_START = 4
PRIOR_TAIL = 0.01  # the probability at each end of a prior in which no candidate lies
WORTH_SHARING = 600  # entries in the Jacobian, up to which a fit takes less time than starting a process
FAILED_RESIDUAL = 1e6  # the residual of a point that cannot be solved

# Telling optima apart, by differences in the log-posterior. Set by hand.
NEGLIGIBLE_BELOW = 20  # a search that ends so far below the best is dropped
RIVAL_WITHIN = 3.0  # of the best optimum's log mass: a rival holds at least 5% as much probability
MIN_VALLEY_DEPTH = 0.5  # between two peaks that are distinct
VALLEY_POINTS = 12  # on the line between them

# Newton's steps. Set by hand.
MAX_NEWTON_STEPS = 12
STEP_MULTIPLES = np.geomspace(2, 1 / 512, 11)  # the line search, which is solved as one batch
MIN_CURVATURE = 0.05  # as a proportion of J'J's, so that a flat direction does not take a boundless step
FINISHED_GAIN = 1e-3  # they stop at a step that raises the log-posterior by less than this
CONVERGED_GAIN = 0.02  # and have converged if the last raised it by less than this
MAX_STANDARD_ERROR = 3.0  # in prior widths
MIN_VARIANCE_RATIO = 1e-14  # to the largest, so that the covariance has a Cholesky factor


class NoStartError(InputError):
    """No point that was tried has a finite posterior density."""


@dataclass(frozen=True)
class Optimum:
    """A local maximum of the posterior, with the covariance that its curvature implies."""

    z: Floats
    log_posterior: float
    covariance: Floats
    converged: bool
    starts: int = 1  # that reached it

    @property
    def log_mass(self) -> float:
        """The log of the Laplace estimate of the probability around it, up to a constant."""
        return float(self.log_posterior + 0.5 * np.linalg.slogdet(self.covariance).logabsdet)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return draws from the Laplace approximation."""
        return np.asarray(rng.multivariate_normal(self.z, self.covariance, count, method="cholesky"))


@dataclass(frozen=True)
class Fit:
    """What least squares found from all its starts."""

    optima: tuple[Optimum, ...]  # distinct, and best first
    starts: int
    warm: bool = False  # whether a guess was among the starts

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    @property
    def rivals(self) -> list[Optimum]:
        """The other optima that hold a fair proportion of the probability."""
        return [other for other in self.optima[1:] if other.log_mass > self.best.log_mass - RIVAL_WITHIN]

    def commonest_first(self) -> "Fit":
        """Put first whichever of the best and its rivals most starts reached: masses are too rough to choose by."""
        commonest = max([self.best, *self.rivals], key=lambda optimum: optimum.starts)
        others = [optimum for optimum in self.optima if optimum is not commonest]
        return replace(self, optima=(commonest, *others))


def least_squares(
    target: Target, *, rng: np.random.Generator, starts: int = 8, guess: Floats | None = None, cores: int = 1
) -> Fit:
    """Fit from the priors' peak and from the best of many draws from them.

    A `guess` that beats them all is one more start. It replaces none, or rival modes would go unseen.
    """
    candidates = _candidates(target, max(MIN_CANDIDATES, CANDIDATES_PER_START * starts), rng)
    log_posteriors = target.log_posterior(candidates)
    # The priors' peak stays first, however it scores.
    order = np.append(0, 1 + np.argsort(-log_posteriors[1:], kind="stable"))
    solvable = order[np.isfinite(log_posteriors[order])]
    points = candidates[solvable[:starts]]
    if not len(points):
        raise NoStartError("none of the values that the priors allow could be solved")

    warm = False
    if guess is not None and target.log_posterior(guess[None])[0] > log_posteriors.max():
        points = np.vstack([points, guess])
        warm = True
    ends = _minimise_each(target, points, cores)
    return Fit(_distinct_optima(target, ends), len(points), warm)


def _candidates(target: Target, count: int, rng: np.random.Generator) -> Floats:
    """Return the priors' peak, and then a Latin hypercube of `count` draws from them."""
    uniform = qmc.LatinHypercube(target.dimension, seed=rng).random(count)
    draws = target.at_prior_quantiles(PRIOR_TAIL + (1 - 2 * PRIOR_TAIL) * uniform)
    return np.vstack([np.zeros(target.dimension), draws])


def _minimise_each(target: Target, starts: Floats, cores: int) -> Floats:
    """Return where the search from each start ends."""
    jacobian_size = target.residuals(starts[:1]).size * target.dimension
    useful_cores = min(cores, len(starts)) if jacobian_size > WORTH_SHARING else 1
    with on_cores(target, useful_cores) as mapper:
        return np.array(mapper(minimise, list(starts)))


def minimise(target: Residuals, start: Floats, *, held: Mapping[int, float] | None = None) -> Floats:
    """Return the end of one lmfit run from `start`, with the coordinates in `held` fixed at their values."""
    held = held or {}
    free = [column for column in range(target.dimension) if column not in held]
    origin = np.array([held.get(column, value) for column, value in enumerate(start)])
    if not free:
        return origin
    # lmfit varies the offset from the start: SciPy sizes its first step by x, which should not matter here.
    parameters = lmfit.create_params(**{f"z{column}": 0.0 for column in free})

    def point(offsets: Any) -> Floats:
        if isinstance(offsets, dict):  # lmfit passes either its `Parameters` or a bare array
            offsets = [parameter.value for parameter in offsets.values()]
        z: Floats = origin.copy()
        z[free] += offsets
        return z

    def residuals(offsets: Any) -> Floats:
        values = target.residuals(point(offsets)[None])[0]
        return np.where(np.isfinite(values).all(), values, FAILED_RESIDUAL)

    def jacobian(offsets: Any, **_: Any) -> Floats:
        return jacobian_at(target, point(offsets))[:, free]

    # lmfit works out errors of its own, which fail on a ridge and are not used.
    with np.errstate(all="ignore"):
        result = lmfit.Minimizer(residuals, parameters).least_squares(
            jac=jacobian, ftol=1e-6, xtol=1e-8, x_scale=1.0, max_nfev=300
        )
    return point(result.params)


def _distinct_optima(target: Target, ends: Floats) -> tuple[Optimum, ...]:
    """Group the searches' ends by the peak that they are on, and return those peaks, best first."""
    log_posteriors = target.log_posterior(ends)
    optima: list[Optimum] = []
    arrivals: Counter[int] = Counter()
    for index in np.argsort(-log_posteriors, kind="stable"):
        if optima and log_posteriors[index] < optima[0].log_posterior - NEGLIGIBLE_BELOW:
            break
        peak = _same_peak(target, ends[index], log_posteriors[index], optima)
        if peak is None:
            # It may only have stopped short of a known peak, around a bend.
            polished = _polish(target, ends[index])
            peak = _same_peak(target, polished.z, polished.log_posterior, optima)
            if peak is None:
                peak = len(optima)
                optima.append(polished)
        arrivals[peak] += 1
    counted = [replace(optimum, starts=arrivals[peak]) for peak, optimum in enumerate(optima)]
    return tuple(sorted(counted, key=lambda optimum: -optimum.log_posterior))


def _same_peak(target: Target, z: Floats, log_posterior: float, optima: list[Optimum]) -> int | None:
    """Return the index of the optimum, if any, that is joined to this point by a line with no valley."""
    for index, optimum in enumerate(optima):
        line = z + np.linspace(0, 1, VALLEY_POINTS)[:, None] * (optimum.z - z)
        lower_end = min(log_posterior, optimum.log_posterior)
        if target.log_posterior(line).min() > lower_end - MIN_VALLEY_DEPTH:
            return index
    return None


def _polish(target: Target, z: Floats) -> Optimum:
    """Finish with Newton steps on the full Hessian: J'J leaves out terms that matter, above all for the noise."""
    frame = _gauss_newton_frame(target, z)
    log_posterior = float(target.log_posterior(z[None])[0])
    for _ in range(MAX_NEWTON_STEPS):
        gradient, hessian = gradient_and_hessian(target, z, frame)
        if not np.isfinite(hessian).all():  # against a wall of failed solves
            return Optimum(z, log_posterior, frame @ frame.T, converged=False)
        # With each curvature taken as positive, the step goes uphill even from a saddle.
        curvatures, axes = np.linalg.eigh(-hessian)
        root_in_frame = axes / np.sqrt(np.maximum(np.abs(curvatures), MIN_CURVATURE))
        root = frame @ root_in_frame  # root root' is the inverse of minus the Hessian
        step = root @ root_in_frame.T @ gradient

        trials = z + STEP_MULTIPLES[:, None] * step
        at_trials = target.log_posterior(trials)
        gain = at_trials.max() - log_posterior
        if gain > 0:
            z = trials[at_trials.argmax()]
            log_posterior = float(at_trials.max())
        if gain < FINISHED_GAIN:
            break
    return Optimum(z, log_posterior, _bounded(root @ root.T), converged=bool(gain < CONVERGED_GAIN))


def _gauss_newton_frame(target: Target, z: Floats) -> Floats:
    """Return the principal axes of J'J as columns, each about one standard error long."""
    jacobian = jacobian_at(target, z)
    curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian)
    return np.asarray(axes / np.sqrt(np.maximum(curvatures, MAX_STANDARD_ERROR**-2)))


def _bounded(covariance: Floats) -> Floats:
    """Return the covariance with the variance along each principal axis neither vanishing nor huge."""
    variances, axes = np.linalg.eigh(covariance)
    variances = np.clip(variances, MIN_VARIANCE_RATIO * variances.max(), MAX_STANDARD_ERROR**2)
    return np.asarray((axes * variances) @ axes.T)
