"""Multi-start least squares through lmfit, with the curvature at each optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import lmfit
import numpy as np
from scipy.stats import qmc

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.inference.cores import on_cores
from calibrate.inference.target import Residuals, Target

CANDIDATES = 256
WORTH_SHARING = 600  # entries in the Jacobian, up to which a fit takes less time than starting a process
PENALTY = 1e6  # the residual of a point that cannot be solved
NUDGE = 1e-5
MOST_CROSSED = 24  # directions whose mixed derivatives with every other are worked out
AT_ONCE = 512  # points
WIDEST = 3.0  # the largest standard error, in prior widths
RIVAL_WITHIN = 3.0  # of the best optimum's log mass


class NoStartError(InputError):
    """No point that was tried has a finite posterior density."""


@dataclass(frozen=True)
class Optimum:
    z: Floats
    log_posterior: float
    covariance: Floats
    converged: bool
    starts: int = 1  # that reached it

    @property
    def log_mass(self) -> float:
        """The Laplace estimate of the probability around it, up to a constant."""
        return float(self.log_posterior + 0.5 * np.linalg.slogdet(self.covariance).logabsdet)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from the Laplace approximation."""
        return np.asarray(rng.multivariate_normal(self.z, self.covariance, count, method="cholesky"))


@dataclass(frozen=True)
class Fit:
    optima: tuple[Optimum, ...]  # distinct, and best first
    starts: int
    warm: bool = False  # whether a guess was among the starts

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    @property
    def rivals(self) -> list[Optimum]:
        """Other optima that hold a share of the probability."""
        return [each for each in self.optima[1:] if each.log_mass > self.best.log_mass - RIVAL_WITHIN]

    def commonest_first(self) -> "Fit":
        """Masses are too rough to choose among rivals, so this puts first the one that most starts reached."""
        chosen = max([self.best, *self.rivals], key=lambda each: each.starts)
        return replace(self, optima=tuple(sorted(self.optima, key=lambda each: each is not chosen)))


def least_squares(
    target: Target, *, rng: np.random.Generator, starts: int = 8, guess: Floats | None = None, cores: int = 1
) -> Fit:
    """Fit from the priors' peak and from the best of many draws from them.

    A `guess` that beats them all is one more start. It replaces none, or rival modes would go unseen.
    """
    spread = qmc.LatinHypercube(target.dimension, seed=rng).random(max(CANDIDATES, 4 * starts))
    candidates = np.vstack([np.zeros(target.dimension), target.at_prior_quantiles(0.01 + 0.98 * spread)])
    heights = target.log_posterior(candidates)
    order = np.append(0, 1 + np.argsort(-heights[1:], kind="stable"))
    points = candidates[order[np.isfinite(heights[order])][:starts]]
    if not len(points):
        raise NoStartError("none of the values that the priors allow could be solved")
    if guess is None or not target.log_posterior(guess[None])[0] > heights.max():
        return _fit_from(target, points, cores)
    return replace(_fit_from(target, np.vstack([points, guess]), cores), warm=True)


def _fit_from(target: Target, points: Floats, cores: int) -> Fit:
    is_large = target.residuals(points[:1]).size * target.dimension > WORTH_SHARING
    with on_cores(target, min(cores, len(points)) if is_large else 1) as mapper:
        ends = np.array(mapper(minimise, list(points)))
    heights = target.log_posterior(ends)
    optima: list[Optimum] = []
    reached: dict[int, int] = {}
    for index in np.argsort(-heights, kind="stable"):
        if optima and heights[index] < optima[0].log_posterior - 20:
            break
        known = _same_peak(target, ends[index], heights[index], optima)
        if known is None:
            polished = _polish(target, ends[index])
            known = _same_peak(target, polished.z, polished.log_posterior, optima)
            if known is None:
                known, optima = len(optima), [*optima, polished]
        reached[index] = known
    optima = [replace(each, starts=[*reached.values()].count(n)) for n, each in enumerate(optima)]
    return Fit(tuple(sorted(optima, key=lambda each: -each.log_posterior)), len(points))


def minimise(target: Residuals, start: Floats, *, held: Mapping[int, float] | None = None) -> Floats:
    """One lmfit run from `start`, with the coordinates in `held` fixed."""
    held = held or {}
    free = [column for column in range(target.dimension) if column not in held]
    origin = np.array([held.get(column, value) for column, value in enumerate(start)])
    if not free:
        return origin
    # lmfit varies the offset from the start: SciPy sizes its first step by x, which should not matter here.
    parameters = lmfit.create_params(**{f"z{column}": 0.0 for column in free})

    def point(offsets: Any) -> Floats:
        z: Floats = origin.copy()
        z[free] += [each.value for each in offsets.values()] if isinstance(offsets, dict) else offsets
        return z

    def residuals(offsets: Any) -> Floats:
        values = target.residuals(point(offsets)[None])[0]
        return np.where(np.isfinite(values).all(), values, PENALTY)

    def jacobian(offsets: Any, **_: Any) -> Floats:
        return jacobian_at(target, point(offsets))[:, free]

    # lmfit works out errors of its own, which fail on a ridge and are not used.
    with np.errstate(all="ignore"):
        result = lmfit.Minimizer(residuals, parameters).least_squares(
            jac=jacobian, ftol=1e-6, xtol=1e-8, x_scale=1.0, max_nfev=300
        )
    return point(result.params)


def jacobian_at(target: Residuals, z: Floats) -> Floats:
    """Central differences, all in one batch."""
    nudges = NUDGE * np.eye(len(z))
    above, below = np.split(target.residuals(np.vstack([z + nudges, z - nudges])), 2)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((above - below).T / (2 * NUDGE), nan=0, posinf=0, neginf=0)


def _same_peak(target: Target, z: Floats, height: float, optima: list[Optimum]) -> int | None:
    """The optimum, if any, that is joined to this point by a line with no valley."""
    for index, optimum in enumerate(optima):
        line = z + np.linspace(0, 1, 12)[:, None] * (optimum.z - z)
        if target.log_posterior(line).min() > min(height, optimum.log_posterior) - 0.5:
            return index
    return None


def _polish(target: Target, z: Floats) -> Optimum:
    """Newton steps on the full Hessian: J'J leaves out terms that matter, above all for the noise."""
    jacobian = jacobian_at(target, z)
    rough, axes = np.linalg.eigh(jacobian.T @ jacobian)
    frame = axes / np.sqrt(np.maximum(rough, WIDEST**-2))  # columns about one standard error long
    height, gain = float(target.log_posterior(z[None])[0]), np.inf
    for _ in range(12):
        slope, hessian = _derivatives(target, z, frame)
        if not np.isfinite(hessian).all():  # against a wall of failed solves
            return Optimum(z, height, frame @ frame.T, converged=False)
        curvature, axes = np.linalg.eigh(-hessian)
        scaled = axes / np.sqrt(np.maximum(np.abs(curvature), 0.05))
        step, root = frame @ scaled @ scaled.T @ slope, frame @ scaled
        trials = z + np.geomspace(2, 1 / 512, 11)[:, None] * step
        heights = target.log_posterior(trials)
        gain = heights.max() - height
        if gain > 0:
            z, height = trials[heights.argmax()], float(heights.max())
        if gain < 1e-3:
            break
    variances, axes = np.linalg.eigh(root @ root.T)
    covariance = axes * np.clip(variances, 1e-14 * variances.max(), WIDEST**2) @ axes.T
    return Optimum(z, height, covariance, converged=bool(gain < 0.02))


def _derivatives(target: Target, z: Floats, frame: Floats, step: float = 0.02) -> tuple[Floats, Floats]:
    """The gradient and Hessian of the log-posterior along the frame's columns, in which J'J is the identity.

    All pairs would cost solves as the square of the unknowns. So two directions are crossed only if one is
    among those whose own curvature is furthest from 1.
    """

    def around(moves: Floats) -> Floats:
        points = np.vstack([z + step * moves, z - step * moves])
        parts = np.array_split(points, max(1, len(points) // AT_ONCE))
        heights: Floats = np.concatenate([target.log_posterior(part) for part in parts])
        return heights.reshape(2, -1) - height

    height = float(target.log_posterior(z[None])[0])
    with np.errstate(invalid="ignore"):
        above, below = around(frame.T)
        bends = (above + below) / step**2
        odd = np.argsort(-np.abs(bends + 1), kind="stable")[:MOST_CROSSED]
        pairs = np.array(np.triu_indices(len(z), 1))
        rows, columns = pairs[:, np.isin(pairs, odd).any(axis=0)]
        hessian = np.diag(bends)
        if len(rows):
            both = around(frame.T[rows] + frame.T[columns]).sum(axis=0) / step**2
            hessian[rows, columns] = hessian[columns, rows] = (both - bends[rows] - bends[columns]) / 2
        return (above - below) / (2 * step), hessian
